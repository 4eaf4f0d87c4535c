//! `xmlrepair worker` with limited servers, broken headers and other workers. These tests need `nats-server`.

use serde_json::{Value, json};

use crate::support::command::{BROKEN, VALID};
use crate::support::daemon::Daemon;
use crate::support::nats::Servers;
use crate::worker::{Site, header};

/// Makes the workers' consumer as an operator would.
fn create_consumer(site: &Site, mut config: Value) {
    (config["durable_name"], config["ack_policy"]) = (json!("xmlrepair"), json!("explicit"));
    site.admin.api("CONSUMER.DURABLE.CREATE.RAW.xmlrepair", json!({ "stream_name": "RAW", "config": config }));
}

#[test]
#[ignore = "needs nats-server"]
fn the_consumer_is_created_within_the_limits_of_the_server_and_the_account() {
    let account = "accounts { A { jetstream { max_ack_pending: 3 }, users: [{ user: a }] } }\nno_auth_user: a";
    for (more, jetstream, most) in
        [("", "limits { max_ack_pending: 10000, max_request_batch: 2 }", 10_000), (account, "", 3)]
    {
        let site = Site::on(Servers::with_jetstream(1, more, jetstream));
        site.admin.send([BROKEN; 10], &[]);
        let _worker = site.worker("");
        site.admin.settle();
        assert_eq!(
            (site.admin.count("CLEAN"), &site.admin.consumer()["config"]["max_ack_pending"]),
            (10, &json!(most))
        );
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_backlog_of_large_messages_does_not_break_the_connection() {
    let document = VALID.replace('4', &"4".repeat(200_000));
    // The second consumer allows less in a request than one message holds.
    for config in [json!({}), json!({ "max_bytes": 1000 })] {
        let site = Site::new(1, "max_payload: 256KB\nmax_pending: 1MB");
        site.admin.send([&document; 100], &[]);
        create_consumer(&site, config);
        let _worker = site.worker("");
        site.admin.settle();
        assert_eq!(site.admin.consumer()["delivered"]["consumer_seq"], 100, "something was delivered twice");
        assert_eq!(site.admin.count("CLEAN"), 100);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn large_messages_after_small_ones_do_not_break_the_connection() {
    let site = Site::new(1, "");
    site.admin.send([VALID; 300], &[]);
    site.admin.send([&VALID.replace('4', &"4".repeat(900_000)); 90], &[]);
    let _worker = site.worker("");
    site.admin.settle();
    assert_eq!((site.admin.count("CLEAN"), &site.admin.consumer()["delivered"]["consumer_seq"]), (390, &json!(390)));
}

#[test]
#[ignore = "needs nats-server"]
fn large_redeliveries_bring_back_no_acknowledged_message() {
    let site = Site::new(1, "");
    site.admin.send([&VALID.replace('4', &"4".repeat(400_000)); 20], &[]);
    create_consumer(&site, json!({}));
    (0..10).for_each(|_| site.admin.take("-NAK {\"delay\":3000000000}"));
    (0..10).for_each(|_| site.admin.take("+ACK"));
    let _worker = site.worker("");
    site.admin.settle();
    assert_eq!(site.admin.count("CLEAN"), 10);
}

#[test]
#[ignore = "needs nats-server"]
fn messages_that_the_client_cannot_parse_are_repaired_like_the_others() {
    let site = Site::new(1, "");
    site.admin.api("STREAM.UPDATE.RAW", json!({ "name": "RAW", "subjects": ["raw", "in.>"] }));
    let cases: [(&[u8], &[u8], &str, &str); 9] = [
        (b"raw", b"NATS/1.0\r\nFile: M\xFCller.xml\r\n\r\n", "File", "M%FCller.xml"),
        (b"raw", b"NATS/1.0\r\nno colon\r\nKept: yes\r\n\r\n", "Kept", "yes"),
        (b"raw", b"NATS/1.0\r\nTwo words: x\r\n\r\n", "Malformed-Header", "Two words: x"),
        (b"raw", b"NATS/1.0\r\nFolded: a\r\n b\r\n\r\n", "Folded", "a b"),
        (b"raw", b"HTTP/1.1\r\n\r\n", "Malformed-Header", "HTTP/1.1"),
        (b"raw", b"NATS/1.0 fine\r\n\r\n", "Malformed-Header", "NATS/1.0 fine"),
        (b"raw", b"NATS/1.0 408 Request Timeout\r\nKept: yes\r\n\r\n", "Kept", "yes"),
        (b"in.M\xFCller", b"NATS/1.0\r\n\r\n", "Xmlrepair-Subject", "in.M\u{FFFD}ller"),
        ("in.a\u{A0}b".as_bytes(), b"NATS/1.0\r\n\r\n", "Xmlrepair-Subject", "in.a\u{A0}b"),
    ];
    for (subject, headers, ..) in cases {
        site.servers.send_raw(subject, headers, BROKEN);
    }
    site.admin.send([BROKEN; 10], &[]);
    let _workers = [(); 2].map(|()| site.worker("--ack-wait 1"));
    site.admin.settle();
    let clean = site.admin.read("CLEAN");
    assert!(clean.len() == cases.len() + 10 && clean.iter().all(|message| message.payload == VALID));
    for (index, (.., name, value)) in cases.into_iter().enumerate() {
        let source = format!("RAW:{}:", index + 1);
        let message = clean.iter().find(|message| header(message, "Xmlrepair-Source").starts_with(&source)).unwrap();
        assert_eq!(header(message, name), value);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_broken_message_outside_the_filter_is_left_alone() {
    let site = Site::new(1, "");
    site.admin.api("STREAM.UPDATE.RAW", json!({ "name": "RAW", "subjects": ["in.>"] }));
    create_consumer(&site, json!({ "filter_subject": "in.*.ours" }));
    for subject in ["in.a.ours", "in.a.theirs", "in.a.ours.not", "in.b.ours"] {
        site.servers.send_raw(subject.as_bytes(), b"NATS/1.0\r\n\xFF\r\n\r\n", BROKEN);
    }
    let _worker = site.worker("");
    site.admin.settle();
    let clean = site.admin.read("CLEAN");
    let subjects: Vec<_> = clean.iter().map(|message| header(message, "Xmlrepair-Subject")).collect();
    assert_eq!(subjects, ["in.a.ours", "in.b.ours"]);
}

#[test]
#[ignore = "needs nats-server"]
fn headers_that_leave_no_room_go_into_the_body_of_a_dead_letter() {
    let site = Site::new(1, "");
    let lines = format!("Long: {}\r\n\r\n", "x".repeat(65_500));
    site.servers.send_raw(b"raw", format!("NATS/1.0\r\n{lines}").as_bytes(), VALID);
    let _worker = site.worker("");
    site.admin.settle();
    let bad = site.admin.read("BAD");
    assert!(bad.len() == 1 && bad[0].payload == lines + VALID);
    assert_eq!(header(&bad[0], "Xmlrepair-Headers"), "in-body");
}

#[test]
#[ignore = "needs nats-server"]
fn workers_with_different_subjects_do_not_share_a_consumer() {
    let site = Site::new(1, "");
    site.admin.stream("CREATE", "OTHER", json!({}));
    let other = |flags: &str| site.arguments(flags).replace("--to clean", "--to other");
    let first = site.worker("");
    for flags in ["", "--reroute-from elsewhere"] {
        site.folder.run(&other(flags), "").assert(2, "the workers of the consumer `xmlrepair` publish to `clean`");
    }
    site.admin.send([BROKEN; 3], &[]);
    site.admin.settle();

    let second = Daemon::start(site.folder.command(&other("--reroute-from clean")));
    second.logged("ready");
    assert!(first.logged("cannot pull")["cause"].as_str().unwrap().contains("publish to `other`"));
    site.admin.send([BROKEN; 20], &[]);
    site.admin.settle();
    assert_eq!(["CLEAN", "OTHER"].map(|stream| site.admin.count(stream)), [3, 20]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_consumer_without_recorded_subjects_keeps_its_place_and_its_description() {
    for remark in ["", "Orders of the shop"] {
        let site = Site::new(1, "");
        site.admin.send([BROKEN; 5], &[]);
        let start = json!({ "description": remark, "deliver_policy": "by_start_sequence", "opt_start_seq": 4 });
        create_consumer(&site, start);
        let _worker = site.worker("");
        site.admin.settle();
        assert_eq!(site.admin.count("CLEAN"), 2);
        assert!(site.admin.consumer()["config"]["description"].as_str().unwrap().starts_with(remark));

        site.admin.stream("CREATE", "OTHER", json!({}));
        site.folder.run(&site.arguments("").replace("--to clean", "--to other"), "").assert(2, "publish to `clean`");
        let logging = Daemon::start(site.folder.command(&site.arguments("--log-subject other")));
        assert_eq!(logging.logged("the consumer's earlier workers had other subjects")["level"], "WARN");
    }
}
