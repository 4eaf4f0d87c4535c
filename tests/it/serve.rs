//! `xmlrepair serve` on plain sockets, and its life as a process.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::{Duration, Instant};

use crate::support::command::{BROKEN, Folder, VALID};
use crate::support::daemon::{Daemon, HANG};

pub const ITEM: &str = "<item><name>a</name><price>4</price></item>";
pub const HOPELESS: &str = "<item><name>&&&</name><price>4</price></item>";

pub struct Server {
    pub daemon: Daemon,
    /// The raw ones come first.
    pub addresses: Vec<String>,
    pub folder: Folder,
}

impl Server {
    pub fn start(flags: &str) -> Server {
        Server::within(Folder::new(), &format!("--schema list.dtd {flags}"))
    }

    pub fn configured(config: &str) -> Server {
        let folder = Folder::new();
        folder.write("x.toml", config);
        Server::within(folder, "--config x.toml")
    }

    pub fn within(folder: Folder, flags: &str) -> Server {
        let daemon = Daemon::start(folder.command(&format!("serve {flags}")));
        let mut server = Server { daemon, addresses: Vec::new(), folder };
        while let Some(address) = server.daemon.logged("")["address"].as_str() {
            server.addresses.push(address.to_owned());
        }
        server
    }

    pub fn send(&self, bytes: impl AsRef<[u8]>) -> TcpStream {
        let mut stream = TcpStream::connect(&self.addresses[0]).unwrap();
        stream.set_read_timeout(Some(HANG)).unwrap();
        stream.set_nodelay(true).unwrap();
        // A refusal shows in the next read.
        let _ = stream.write_all(bytes.as_ref());
        stream
    }

    /// What `/metrics` says at the last address.
    pub fn metrics(&self) -> String {
        let mut stream = TcpStream::connect(self.addresses.last().unwrap()).unwrap();
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        std::io::read_to_string(stream).unwrap()
    }

    pub fn await_metric(&self, sample: &str) {
        let started = Instant::now();
        while !self.metrics().contains(&format!("xmlrepair_{sample}\n")) {
            assert!(started.elapsed() < HANG, "{sample}: {}", self.metrics());
            thread::sleep(Duration::from_millis(20));
        }
    }

    /// A stream that is known to be in the middle of its document.
    fn begin(&self) -> TcpStream {
        let mut stream = self.send(format!("<list>{ITEM}"));
        read_until(&mut stream, "</item>");
        stream
    }
}

pub fn read_until(stream: &mut TcpStream, end: &str) -> String {
    let mut bytes = Vec::new();
    while !bytes.ends_with(end.as_bytes()) {
        let mut byte = [0];
        stream.read_exact(&mut byte).unwrap();
        bytes.push(byte[0]);
    }
    String::from_utf8(bytes).unwrap()
}

fn finish(mut stream: TcpStream, rest: &str) -> String {
    stream.write_all(rest.as_bytes()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    std::io::read_to_string(stream).unwrap()
}

/// What came before the reset.
pub fn expect_reset(mut stream: TcpStream) -> String {
    let mut text = String::new();
    assert_eq!(stream.read_to_string(&mut text).unwrap_err().kind(), ErrorKind::ConnectionReset);
    assert!(!text.contains("</list>"));
    text
}

pub fn die(stream: TcpStream) {
    socket2::SockRef::from(&stream).set_linger(Some(Duration::ZERO)).unwrap();
}

pub fn upstream() -> (TcpListener, u16) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}

#[test]
fn one_byte_at_a_time() {
    let server = Server::start("--listen 0");
    assert!(server.addresses[0].starts_with("127.0.0.1:"));
    for _ in 0..2 {
        let mut stream = server.send("");
        for byte in BROKEN.bytes() {
            stream.write_all(&[byte]).unwrap();
            thread::sleep(Duration::from_millis(1));
        }
        assert_eq!(finish(stream, ""), VALID);
    }
}

#[test]
fn a_unix_socket_is_served_and_removed() {
    let mut server = Server::start("--listen unix:s");
    let mut stream = UnixStream::connect(server.folder.path("s")).unwrap();
    stream.write_all(BROKEN.as_bytes()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    assert_eq!(std::io::read_to_string(stream).unwrap(), VALID);
    server.daemon.signal("TERM");
    assert!(server.daemon.ends_well() && !server.folder.path("s").exists());
}

#[test]
fn a_slow_reader_holds_up_its_own_sender_only() {
    let server = Server::start("--listen 0 --window 64K");
    let mut stream = server.send("<list>");
    stream.set_write_timeout(Some(Duration::from_millis(300))).unwrap();
    let (block, mut sent) = (ITEM.repeat(1000), 0);
    while let Ok(len) = stream.write(&block.as_bytes()[sent % block.len()..]) {
        sent += len;
        assert!(sent < 256 << 20, "no backpressure");
    }
    assert_eq!(finish(server.send(BROKEN), ""), VALID);
    stream.set_write_timeout(None).unwrap();
    let reader = stream.try_clone().unwrap();
    let reader = thread::spawn(move || std::io::read_to_string(reader).unwrap());
    write!(stream, "{}</list>", &block[sent % block.len()..]).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    assert!(reader.join().unwrap() == format!("<list>{}</list>", block.repeat(sent / block.len() + 1)));
}

#[test]
fn the_upstream_replies_after_a_half_close() {
    let (listener, port) = upstream();
    let server = Server::start(&format!("--listen 0 --upstream {port}"));
    let client = server.send(BROKEN);
    client.shutdown(Shutdown::Write).unwrap();
    let far = listener.accept().unwrap().0;
    assert_eq!(std::io::read_to_string(&far).unwrap(), VALID);
    finish(far, "thanks");
    assert_eq!(std::io::read_to_string(client).unwrap(), "thanks");
}

#[test]
fn when_one_side_dies_the_other_is_reset() {
    let (listener, port) = upstream();
    let server = Server::start(&format!("--listen 0 --upstream {port} --release record"));
    for (dying, other) in [(0, "peer"), (1, "upstream")] {
        let mut ends = vec![server.send(format!("<list>{ITEM}")), listener.accept().unwrap().0];
        read_until(&mut ends[1], "</item>");
        die(ends.remove(dying));
        expect_reset(ends.remove(0));
        assert_eq!(server.daemon.logged("failed")["reason"], other);
    }
}

#[test]
fn held_records_go_on_when_the_client_takes_no_more_replies() {
    let (listener, port) = upstream();
    let server = Server::start(&format!("--listen 0 --http 0 --upstream {port} --release window --window all"));
    let mut client = server.send(format!("<list>{ITEM}"));
    let far = listener.accept().unwrap().0;
    let mut replies = far.try_clone().unwrap();
    // The server is then in the middle of a write to the client when that dies.
    replies.set_write_timeout(Some(Duration::from_millis(300))).unwrap();
    assert!((0..4096).any(|_| replies.write_all(&[0; 64 << 10]).is_err()));
    client.write_all(ITEM.as_bytes()).unwrap();
    die(client);
    assert_eq!(expect_reset(far), format!("<list>{ITEM}{ITEM}"));
    assert_eq!(server.daemon.logged("failed")["reason"], "peer");
}

#[test]
fn a_reload_keeps_connections_and_a_bad_file_changes_nothing() {
    let config = |more| format!("[policy.p]\nschema='list.dtd'\n{more}\n[[route]]\nname='r'\nlisten='0'\npolicy='p'");
    let server = Server::configured(&config(""));
    let open = server.begin();
    let costly = "<list><item><name>a</name><zzz>4</zzz></item></list>";
    for (text, said) in [(config("rename={zzz='price'}"), "reloaded"), (config("") + "\ncolour=1", "reload failed")] {
        server.folder.write("x.toml", text);
        server.daemon.signal("HUP");
        assert!(server.daemon.logged("reload")["message"].as_str().unwrap().starts_with(said));
        assert_eq!(finish(server.send(costly), ""), format!("<list>{ITEM}</list>"));
    }
    assert_eq!(finish(open, "</list>"), "</list>");
}

#[test]
fn a_drain_lets_streams_finish_until_a_second_signal() {
    let mut server = Server::start("--listen 0 --release record");
    let (prompt, endless) = (server.begin(), server.begin());
    server.daemon.signal("TERM");
    assert_eq!(server.daemon.logged("draining")["connections"], 2);
    assert_eq!(finish(prompt, "</list>"), "</list>");
    server.daemon.signal("TERM");
    expect_reset(endless);
    assert!(server.daemon.ends_well());
}

#[test]
#[cfg(target_os = "linux")]
fn a_reset_waits_until_a_busy_upstream_has_the_complete_records() {
    let records = format!("<list>{}", ITEM.repeat(10_000));
    for reason in ["shutdown", "idle", "over-budget"] {
        let (listener, port) = upstream();
        socket2::SockRef::from(&listener).set_recv_buffer_size(16 << 10).unwrap();
        let flags = if reason == "idle" { "--idle-timeout 3" } else { "--drain-timeout 0" };
        let server =
            Server::start(&format!("--listen 0 --http 0 --upstream {port} --max-edits 1 --release record {flags}"));
        let mut client = server.send(&records);
        let mut far = listener.accept().unwrap().0;
        server.await_metric("records_total{route=\"listen\"} 10000");
        match reason {
            "shutdown" => server.daemon.signal("TERM"),
            "over-budget" => client.write_all(HOPELESS.as_bytes()).unwrap(),
            _ => {}
        }
        assert_eq!(server.daemon.logged("failed")["reason"], reason);
        // Its replies must not stall it either.
        far.write_all(&vec![0; 16 << 20]).unwrap();
        assert!(expect_reset(far).starts_with(&records), "{reason}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn output_that_is_unread_at_the_exit_is_logged() {
    let (listener, port) = upstream();
    socket2::SockRef::from(&listener).set_recv_buffer_size(16 << 10).unwrap();
    let mut server = Server::start(&format!("--listen 0 --http 0 --upstream {port} --drain-timeout 0"));
    let _client = server.send(format!("<list>{}", ITEM.repeat(10_000)));
    server.await_metric("records_total{route=\"listen\"} 10000");
    server.daemon.signal("TERM");
    server.daemon.logged("failed");
    assert!(server.daemon.logged("failed")["cause"].as_str().unwrap().contains("had read all output"));
    assert!(server.daemon.ends_well());
}

#[test]
fn a_bad_record_is_quarantined() {
    let server = Server::start("--listen 0 --max-edits 1 --quarantine q");
    assert_eq!(finish(server.send(format!("<list>{HOPELESS}{ITEM}")), "</list>"), format!("<list>{ITEM}</list>"));
    assert!(std::fs::read_to_string(server.folder.path("q")).unwrap().contains("&&&"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_stops_the_stream_and_the_record_is_logged() {
    let server = Server::start("--listen 0 --max-edits 1 --quarantine /dev/full --release record");
    assert!(!expect_reset(server.send(format!("<list>{HOPELESS}{ITEM}</list>"))).contains("<item>"));
    assert_eq!(server.daemon.logged("cannot quarantine")["record"], HOPELESS);
    assert_eq!(finish(server.send(BROKEN), ""), VALID);
}

#[test]
fn connections_and_idle_time_are_limited() {
    let server = Server::start("--listen 0 --max-connections 1 --release record");
    let _first = server.begin();
    expect_reset(server.send(""));
    let server = Server::start("--listen 0 --idle-timeout 1");
    expect_reset(server.send("<list>"));
    assert_eq!(server.daemon.logged("failed")["reason"], "idle");
}

#[test]
fn short_of_memory_records_go_early_and_then_streams_are_refused() {
    let server = Server::start("--listen 0 --max-memory 2M --window all --release window");
    let mut stream = server.send("<list>");
    let mut writer = stream.try_clone().unwrap();
    thread::spawn(move || writer.write_all(ITEM.repeat(50_000).as_bytes()));
    read_until(&mut stream, "</item>");
    let _hoarder = server.send(format!("<list><item><name>{}", "a".repeat(8 << 20)));
    assert_eq!(server.daemon.logged("failed")["reason"], "overloaded");
}

#[test]
fn the_example_configurations_load() {
    for name in ["sidecar", "proxy"] {
        let path = format!("{}/config/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        assert_cmd::Command::new(env!("CARGO_BIN_EXE_xmlrepair"))
            .args(["serve", "--dry-run", "--config", &path])
            .assert()
            .success();
    }
}

#[test]
fn the_commands_of_the_unit_and_the_pod_load() {
    let read = |name: &str| std::fs::read_to_string(format!("{}/config/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let folder = Folder::new();
    folder.write("xmlrepair.toml", "[policy.p]\n[[route]]\nname='r'\nhttp='0'\npolicy='p'");
    let (unit, pod) = (read("xmlrepair.service"), read("pod.yaml"));
    let start = unit.lines().find_map(|line| line.strip_prefix("ExecStart=/usr/local/bin/xmlrepair ")).unwrap();
    let list = pod.split("args: [").nth(1).unwrap().split(']').next().unwrap();
    for arguments in
        [start.replace("/etc/xmlrepair/", ""), list.replace([',', '"'], "").replace("/schemas/feed", "list")]
    {
        folder.run(&format!("{arguments} --dry-run"), "").assert(0, "");
    }
}
