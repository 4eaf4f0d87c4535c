//! `xmlrepair worker`. The ignored tests need `nats-server`, and the one on TLS needs `openssl` too.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use async_nats::{ConnectOptions, Message};
use serde_json::{Value, json};

use crate::support::command::{BROKEN, DTD, Folder, VALID};
use crate::support::daemon::Daemon;
use crate::support::dtd::Dtd;
use crate::support::nats::{Admin, Servers, eventually};

const ROUTE: &str = "worker --schema list.dtd --stream RAW --to clean --dead-letter bad";
const HOPELESS: &str = "no markup at all";

pub struct Site {
    pub admin: Admin,
    pub servers: Servers,
    pub folder: Folder,
}

impl Site {
    pub fn new(count: usize, config: &str) -> Site {
        Site::on(Servers::start(count, config))
    }

    pub fn on(servers: Servers) -> Site {
        Site { admin: servers.with_streams(ConnectOptions::new()), servers, folder: Folder::new() }
    }

    pub fn arguments(&self, flags: &str) -> String {
        format!("{ROUTE} --nats {} {flags}", self.servers.urls())
    }

    pub fn worker(&self, flags: &str) -> Daemon {
        let worker = Daemon::start(self.folder.command(&self.arguments(flags)));
        worker.logged(if flags.contains("--http") { "connected" } else { "ready" });
        worker
    }

    /// Makes `CLEAN` refuse any message after its `most`.
    fn limit(&self, most: i64) {
        self.admin.stream("UPDATE", "CLEAN", json!({ "max_msgs": most, "discard": "new" }));
    }
}

pub fn header<'a>(message: &'a Message, name: &str) -> &'a str {
    message.headers.as_ref().and_then(|headers| headers.get(name)).map_or("", |value| value.as_str())
}

fn get(address: &Value, path: &str) -> String {
    let mut stream = TcpStream::connect(address.as_str().unwrap()).unwrap();
    stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: x\r\n\r\n").as_bytes()).unwrap();
    std::io::read_to_string(stream).unwrap()
}

#[test]
fn bad_settings_are_refused_before_connecting() {
    let folder = Folder::new();
    let base = "worker --dry-run --schema list.dtd --nats 127.0.0.1:1 --stream RAW";
    for (flags, cause) in [
        ("--to clean", "--dead-letter"),
        ("--to same --dead-letter same", "different subjects"),
        ("--to clean.* --dead-letter bad", "wildcards"),
        ("--to clean --dead-letter bad --multi", "one document a message"),
        ("--to clean --dead-letter bad --user ann", "--password-file"),
        ("--to clean --dead-letter bad --token-file absent", "cannot read absent"),
        ("--to clean --dead-letter bad --tls-cert list.dtd", "--tls-key"),
    ] {
        folder.run(&format!("{base} {flags}"), "").assert(2, cause);
    }
    folder.run(&format!("{base} --to clean --dead-letter bad"), "").assert(0, "");
}

#[test]
fn an_unreachable_server_is_named_without_its_password() {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let done = Folder::new().run(&format!("{ROUTE} --nats nats://ann:hunter2@{address}"), "");
    assert!(!done.assert(3, &format!("cannot connect to NATS at {address}")).stderr.contains("hunter2"));
}

#[test]
#[ignore = "needs nats-server"]
fn documents_logs_and_dead_letters_go_to_their_subjects() {
    let site = Site::new(1, "");
    site.admin.stream("CREATE", "EDITS", json!({}));
    site.admin.send([VALID, BROKEN, HOPELESS], &[("Trace", "t1"), ("Content-Length", "7")]);
    let latin = b"<list><item><name>\xA4</name><price>4</price></item></list>";
    site.admin.send([latin], &[("Content-Type", "application/xml; charset=iso-8859-15")]);
    let worker = site.worker("--log-subject edits --in-flight 1 --http 0");
    let address = &worker.logged("listening")["address"];
    site.admin.settle();

    let [clean, bad, edits] = ["CLEAN", "BAD", "EDITS"].map(|stream| site.admin.read(stream));
    let view = |message| ["Xmlrepair-Edits", "Trace", "Content-Length"].map(|name| header(message, name));
    assert_eq!((clean.len(), view(&clean[0]), view(&clean[1])), (3, ["0", "t1", "7"], ["1", "t1", ""]));
    assert!(clean[0].payload == VALID && clean[1].payload == VALID);
    assert!(str::from_utf8(&clean[2].payload).unwrap().contains('€'));
    assert!(header(&clean[2], "Content-Type").ends_with("charset=utf-8"));
    assert!(bad.len() == 1 && bad[0].payload == HOPELESS);
    assert_eq!((header(&bad[0], "Xmlrepair-Reason"), header(&bad[0], "Trace")), ("unrepairable", "t1"));

    assert_eq!(header(&clean[1], "Xmlrepair-Grades"), "sure=1, guess=0, loss=0");
    assert_eq!(header(&edits[0], "Xmlrepair-Source"), header(&clean[1], "Xmlrepair-Source"));
    site.folder.write("log", &edits[0].payload);
    assert_eq!(site.folder.run("undo --log log", &clean[1].payload).assert(0, "").stdout, BROKEN);

    assert!(get(address, "/healthz").starts_with("HTTP/1.1 200"));
    eventually(|| get(address, "/metrics").contains("documents_total{route=\"worker\"} 3").then_some(()));
}

#[test]
#[ignore = "needs nats-server"]
fn no_message_is_acknowledged_with_its_data_gone() {
    let site = Site::new(1, "");
    let (cut, stranger) = (VALID.replace("</list>", ""), VALID.replace("<price>", "<x>1</x><price>"));
    site.admin.send([cut.as_str(), stranger.as_str()], &[]);
    let _worker = site.worker("");
    site.admin.settle();
    let [clean, bad] = ["CLEAN", "BAD"].map(|stream| site.admin.read(stream));
    assert!(clean.len() == 1 && str::from_utf8(&clean[0].payload).unwrap().contains("<!--xmlrepair: <x>1</x> -->"));
    assert!(bad.len() == 1 && bad[0].payload == cut && header(&bad[0], "Xmlrepair-Error").contains("--allow loss"));
}

#[test]
#[ignore = "needs nats-server"]
fn a_setup_that_could_lose_messages_is_refused() {
    let site = Site::new(1, "");
    let config = json!({ "durable_name": "few", "ack_policy": "explicit", "max_deliver": 3 });
    site.admin.api("CONSUMER.DURABLE.CREATE.RAW.few", json!({ "stream_name": "RAW", "config": config }));
    site.admin.stream("CREATE", "MUTE", json!({ "no_ack": true }));
    for (right, wrong, cause) in [
        ("RAW", "RARE", "there is no stream `RARE`"),
        ("clean", "nowhere", "no stream stores this subject"),
        ("clean", "raw", "would make a loop"),
        ("clean", "mute", "`no_ack`"),
        ("RAW", "RAW --consumer few", "`max_deliver`"),
    ] {
        site.folder.run(&site.arguments("").replace(right, wrong), "").assert(2, cause);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_redelivery_makes_no_duplicate() {
    let site = Site::new(1, "");
    site.admin.send([BROKEN, HOPELESS], &[]);
    // A consumer that is made anew delivers everything again.
    for _ in 0..2 {
        let worker = site.worker("");
        site.admin.settle();
        assert_eq!(site.admin.consumer()["delivered"]["consumer_seq"], 2);
        drop(worker);
        site.admin.api("CONSUMER.DELETE.RAW.xmlrepair", Value::Null);
    }
    assert_eq!(["CLEAN", "BAD"].map(|stream| site.admin.count(stream)), [1, 1]);
}

#[test]
#[ignore = "needs nats-server"]
fn unconfirmed_messages_are_held_in_bounded_number_past_their_deadline() {
    let site = Site::new(1, "");
    site.limit(1);
    site.admin.send([BROKEN; 20], &[]);
    let worker = site.worker("--in-flight 4 --ack-wait 2 --http 0");
    let address = &worker.logged("listening")["address"];
    eventually(|| (site.admin.consumer()["delivered"]["stream_seq"] == 5).then_some(()));
    std::thread::sleep(Duration::from_secs(5));
    assert_eq!(site.admin.consumer()["num_ack_pending"], 4);
    assert!(get(address, "/healthz").starts_with("HTTP/1.1 503"));
    site.limit(-1);
    site.admin.settle();
    assert_eq!(site.admin.consumer()["delivered"]["consumer_seq"], 20, "something was delivered twice");
    assert_eq!(site.admin.count("CLEAN"), 20);
}

#[test]
#[ignore = "needs nats-server"]
fn a_drain_finishes_what_it_can_and_gives_back_the_rest() {
    let site = Site::new(1, "");
    site.limit(1);
    site.admin.send([BROKEN; 9], &[]);
    let held = |flags| {
        let worker = site.worker(&format!("--in-flight 2 --ack-wait 3600 {flags}"));
        worker.logged("cannot publish");
        eventually(|| (site.admin.consumer()["delivered"]["stream_seq"] == 3).then_some(()));
        worker.signal("TERM");
        worker.logged("draining");
        worker
    };
    assert!(held("--drain-timeout 0").ends_well());
    let mut patient = held("");
    site.limit(-1);
    assert_eq!(patient.logged("stopped")["unfinished"], 0);
    assert!(patient.ends_well());
    assert_eq!((site.admin.count("CLEAN"), &site.admin.consumer()["num_ack_pending"]), (3, &json!(0)));
}

#[test]
#[ignore = "needs nats-server"]
fn what_outgrows_a_message_becomes_a_dead_letter_in_parts() {
    let site = Site::new(1, "max_payload: 4096");
    let document = BROKEN.replace("R&D", &"R & D ".repeat(660));
    site.admin.send([&document], &[]);
    let _worker = site.worker("");
    site.admin.settle();
    let parts = site.admin.read("BAD");
    assert_eq!(parts.iter().map(|part| header(part, "Xmlrepair-Part")).collect::<Vec<_>>(), ["1/2", "2/2"]);
    assert_eq!(parts.iter().flat_map(|part| part.payload.to_vec()).collect::<Vec<_>>(), document.as_bytes());
    assert_eq!((header(&parts[0], "Xmlrepair-Reason"), site.admin.count("CLEAN")), ("too-large", 0));
}

#[test]
#[ignore = "needs nats-server"]
fn it_outlives_its_server_and_reloads_its_schema() {
    let mut site = Site::new(1, "");
    let worker = site.worker("");
    site.servers.restart(0);
    worker.logged("disconnected");
    site.folder.write("list.dtd", DTD.replace("(name, price)", "(price, name)"));
    worker.signal("HUP");
    worker.logged("reloaded");
    site.admin.send([VALID], &[]);
    site.admin.settle();
    assert!(str::from_utf8(&site.admin.read("CLEAN")[0].payload).unwrap().contains("</price><name>"));
}

#[test]
#[ignore = "needs nats-server and openssl"]
fn it_logs_in_over_tls() {
    let folder = Folder::new();
    let common = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    for arguments in [
        "-subj /CN=authority -keyout ca.key -out ca.pem",
        "-subj /CN=peer -keyout peer.key -out peer.pem -CA ca.pem -CAkey ca.key \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ] {
        let mut openssl = std::process::Command::new("openssl");
        openssl.current_dir(folder.path("")).args(common.split(' ')).args(arguments.split_whitespace());
        assert!(openssl.output().unwrap().status.success());
    }
    let [ca, peer, key] = ["ca.pem", "peer.pem", "peer.key"].map(|name| folder.path(name));
    let tls = format!("tls {{ ca_file: {ca:?}, cert_file: {peer:?}, key_file: {key:?}, verify: true }}");
    let servers = Servers::start(1, &format!("{tls}\nauthorization {{ user: ann, password: hunter2 }}"));
    let login = ConnectOptions::with_user_and_password("ann".into(), "hunter2".into());
    let admin = servers.with_streams(login.add_root_certificates(ca).add_client_certificate(peer, key));
    let site = Site { admin, servers, folder };
    let flags = "--tls-ca ca.pem --tls-cert peer.pem --tls-key peer.key --user ann --password-file secret";
    site.folder.write("secret", "wrong\n");
    site.folder.run(&site.arguments(flags), "").assert(3, "refused");
    site.folder.write("secret", "hunter2\n");
    site.folder.run(&site.arguments(&flags.replace("--tls-ca ca.pem", "")), "").assert(3, "cannot connect");
    let _worker = site.worker(flags);
    site.admin.send([BROKEN], &[]);
    site.admin.settle();
    assert_eq!(site.admin.read("CLEAN")[0].payload, VALID);
}

#[test]
#[ignore = "needs nats-server"]
fn a_killed_worker_and_a_killed_leader_lose_and_double_nothing() {
    const COUNT: usize = 50_000;
    let input = |index: usize| match index % 10 {
        0 => format!("{HOPELESS} {index}"),
        1..5 => BROKEN.replace('4', &index.to_string()),
        _ => VALID.replace('4', &index.to_string()),
    };
    let mut site = Site::new(3, "");
    site.admin.send((0..COUNT).map(input), &[]);
    let mut workers: Vec<_> = (0..3).map(|_| site.worker("--ack-wait 5 --in-flight 32")).collect();
    let done = |site: &Site| (site.admin.count("CLEAN") + site.admin.count("BAD")) as usize;

    eventually(|| (done(&site) > COUNT / 5).then_some(()));
    workers.remove(0);
    eventually(|| (done(&site) > 2 * COUNT / 5).then_some(()));
    let leader = site.admin.api("STREAM.INFO.RAW", Value::Null)["cluster"]["leader"].as_str().unwrap().parse().unwrap();
    assert!(done(&site) < COUNT, "the work was over before the leader died");
    site.servers.kill(leader);
    eventually(|| (done(&site) >= COUNT).then_some(()));
    site.admin.settle();

    let (mut seen, dtd) = (vec![0; COUNT], Dtd::parse(DTD));
    for message in ["CLEAN", "BAD"].into_iter().flat_map(|stream| site.admin.read(stream)) {
        let index: usize = header(&message, "Xmlrepair-Source-Msg-Id").parse().unwrap();
        seen[index] += 1;
        if index.is_multiple_of(10) {
            assert!(message.subject.as_str() == "bad" && message.payload == input(index));
        } else {
            assert!(message.subject.as_str() == "clean" && message.payload == VALID.replace('4', &index.to_string()));
            dtd.validate(&message.payload).unwrap();
        }
    }
    assert_eq!(seen.iter().enumerate().find(|seen| *seen.1 != 1), None);
}
