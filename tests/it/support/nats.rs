//! Real `nats-server` processes on loopback, and a blocking client. The worker's benchmark uses this too.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use async_nats::{Client, ConnectOptions, Message, Request};
use futures::StreamExt;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Runtime;

/// Asks until `probe` has an answer. The limit only turns a hang into a failure.
#[track_caller]
pub fn eventually<T>(mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(answer) = probe() {
            return answer;
        }
        assert!(start.elapsed() < Duration::from_secs(150), "it never happened");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub struct Servers {
    children: Vec<Child>,
    pub ports: Vec<u16>,
    folder: TempDir,
}

impl Servers {
    /// Several form a cluster, and are named by their index. `more` goes into each one's configuration.
    pub fn start(count: usize, more: &str) -> Servers {
        Servers::with_jetstream(count, more, "")
    }

    /// `jetstream` goes into the block of that name.
    pub fn with_jetstream(count: usize, more: &str, jetstream: &str) -> Servers {
        let free: Vec<_> = (0..2 * count).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
        let mut ports: Vec<u16> = free.into_iter().map(|listener| listener.local_addr().unwrap().port()).collect();
        let inner = ports.split_off(count);
        let routes: Vec<_> = inner.iter().map(|port| format!("nats://127.0.0.1:{port}")).collect();
        let mut servers = Servers { children: Vec::new(), ports, folder: tempfile::tempdir().unwrap() };
        for (index, inner) in inner.iter().enumerate() {
            let (store, port) = (servers.folder.path().join(index.to_string()), servers.ports[index]);
            let mut text = format!("server_name: '{index}'\nlisten: '127.0.0.1:{port}'\n{more}\n");
            text += &format!("jetstream {{ store_dir: {store:?}\n{jetstream}\n}}\n");
            if count > 1 {
                text += &format!("cluster {{ name: test, listen: '127.0.0.1:{inner}', routes: {routes:?} }}\n");
            }
            std::fs::write(store.with_extension("conf"), text).unwrap();
            servers.children.push(servers.spawn(index));
        }
        servers
    }

    fn spawn(&self, index: usize) -> Child {
        // Debian keeps the server in a folder that is not on every user's path.
        let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default());
        let mut command = Command::new("nats-server");
        command.env("PATH", path).arg("-c").arg(self.folder.path().join(format!("{index}.conf")));
        let mut child = command.stderr(Stdio::null()).spawn().expect("nats-server must be installed");
        eventually(|| {
            assert!(child.try_wait().unwrap().is_none(), "nats-server did not start");
            TcpStream::connect(("127.0.0.1", self.ports[index])).ok()
        });
        child
    }

    pub fn kill(&mut self, index: usize) {
        let _ = (self.children[index].kill(), self.children[index].wait());
    }

    pub fn restart(&mut self, index: usize) {
        self.kill(index);
        self.children[index] = self.spawn(index);
    }

    /// Publishes bytes that a client library would refuse, and waits until a stream has them.
    pub fn send_raw(&self, subject: &[u8], headers: &[u8], body: &str) {
        let mut stream = TcpStream::connect(("127.0.0.1", self.ports[0])).unwrap();
        let sizes = format!(" stored {} {}\r\n", headers.len(), headers.len() + body.len());
        let start = b"CONNECT {\"headers\":true,\"verbose\":false,\"pedantic\":false}\r\nSUB stored 1\r\nHPUB ";
        stream.write_all(&[start, subject, sizes.as_bytes(), headers, body.as_bytes(), b"\r\n"].concat()).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        let answer = BufReader::new(stream).lines().map(Result::unwrap).find(|line| line.starts_with('{')).unwrap();
        assert!(!answer.contains("error"), "{answer}");
    }

    pub fn urls(&self) -> String {
        self.ports.iter().map(|port| format!("nats://127.0.0.1:{port}")).collect::<Vec<_>>().join(",")
    }

    pub fn connect(&self, options: ConnectOptions) -> Admin {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let urls: Vec<String> = self.urls().split(',').map(str::to_owned).collect();
        Admin { client: runtime.block_on(options.connect(urls)).unwrap(), runtime }
    }

    /// A client, after it has made the streams `RAW`, `CLEAN` and `BAD`, each for its name in lower case.
    pub fn with_streams(&self, options: ConnectOptions) -> Admin {
        let admin = self.connect(options);
        for name in ["RAW", "CLEAN", "BAD"] {
            admin.stream("CREATE", name, json!({ "num_replicas": self.ports.len() }));
        }
        admin
    }
}

impl Drop for Servers {
    fn drop(&mut self) {
        (0..self.children.len()).for_each(|index| self.kill(index));
    }
}

pub struct Admin {
    client: Client,
    runtime: Runtime,
}

impl Admin {
    async fn ask(&self, subject: &str, request: Request) -> Option<Value> {
        let request = request.timeout(Some(Duration::from_secs(2)));
        let reply = self.client.send_request(subject.to_owned(), request).await.ok()?;
        serde_json::from_slice::<Value>(&reply.payload).ok().filter(|answer| answer["error"].is_null())
    }

    /// Calls JetStream's API until it succeeds, which outlasts an election.
    pub fn api(&self, operation: &str, body: Value) -> Value {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let subject = format!("$JS.API.{operation}");
        eventually(|| self.runtime.block_on(self.ask(&subject, Request::new().payload(body.clone().into()))))
    }

    /// `verb` is `CREATE` or `UPDATE`.
    pub fn stream(&self, verb: &str, name: &str, mut config: Value) {
        (config["name"], config["subjects"]) = (json!(name), json!([name.to_lowercase()]));
        config["allow_direct"] = json!(true);
        self.api(&format!("STREAM.{verb}.{name}"), config);
    }

    pub fn count(&self, stream: &str) -> u64 {
        self.api(&format!("STREAM.INFO.{stream}"), Value::Null)["state"]["messages"].as_u64().unwrap()
    }

    pub fn consumer(&self) -> Value {
        self.api("CONSUMER.INFO.RAW.xmlrepair", Value::Null)
    }

    /// Takes the next message from the workers' consumer, and acknowledges it with `word`.
    pub fn take(&self, word: &'static str) {
        self.runtime.block_on(async {
            let inbox = self.client.new_inbox();
            let mut messages = self.client.subscribe(inbox.clone()).await.unwrap();
            self.client.publish_with_reply("$JS.API.CONSUMER.MSG.NEXT.RAW.xmlrepair", inbox, "1".into()).await.unwrap();
            self.client.request(messages.next().await.unwrap().reply.unwrap(), word.into()).await.unwrap();
        });
    }

    /// Waits until the workers have acknowledged every message.
    pub fn settle(&self) {
        eventually(|| Some(self.consumer()).filter(|info| info["num_pending"] == 0 && info["num_ack_pending"] == 0));
    }

    /// Stores each body in `RAW` once, with its index as `Nats-Msg-Id` and with `headers`.
    pub fn send<B: AsRef<[u8]>>(&self, bodies: impl IntoIterator<Item = B>, headers: &[(&'static str, &str)]) {
        let first = self.count("RAW");
        let stores = bodies.into_iter().zip(first..).map(|(body, index)| async move {
            let mut map = async_nats::HeaderMap::new();
            map.insert("Nats-Msg-Id", index.to_string());
            headers.iter().for_each(|&(name, value)| map.append(name, value));
            for _ in 0..100 {
                let request = Request::new().headers(map.clone()).payload(body.as_ref().to_vec().into());
                if self.ask("raw", request).await.is_some() {
                    return;
                }
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
            panic!("message {index} was not stored");
        });
        self.runtime.block_on(futures::stream::iter(stores).buffered(200).count());
    }

    /// Every message of a stream from which none was removed, in order. A consumer could lose its place in an election.
    pub fn read(&self, stream: &str) -> Vec<Message> {
        let gets = (1..=self.count(stream)).map(|sequence| async move {
            for _ in 0..100 {
                let request = Request::new().payload(json!({ "seq": sequence }).to_string().into());
                let subject = format!("$JS.API.DIRECT.GET.{stream}");
                let reply = self.client.send_request(subject, request.timeout(Some(Duration::from_secs(2)))).await;
                if let Ok(reply) = reply
                    && let Some(subject) = reply.headers.as_ref().and_then(|headers| headers.get("Nats-Subject"))
                {
                    return Message { subject: subject.as_str().into(), ..reply.clone() };
                }
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
            panic!("message {sequence} of {stream} cannot be read");
        });
        self.runtime.block_on(futures::stream::iter(gets).buffered(200).collect())
    }
}
