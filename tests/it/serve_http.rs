//! `xmlrepair serve --http`, as a service and as a reverse proxy.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use crate::serve::{HOPELESS, ITEM, Server, die, expect_reset, read_until, upstream};
use crate::support::command::{BROKEN, VALID};

pub const XML: &str = "content-type: text/xml\r\n";
pub const CHUNKED: &str = "host: a\r\nte: trailers\r\ntransfer-encoding: chunked\r\ncontent-type: text/xml\r\n\r\n";

pub fn message(first: &str, headers: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
    let head = format!("{first}\r\nhost: a\r\n{headers}content-length: {}\r\n\r\n", body.as_ref().len());
    [head.as_bytes(), body.as_ref()].concat()
}

pub fn chunk(text: &str) -> String {
    format!("{:x}\r\n{text}\r\n", text.len())
}

pub fn receive(stream: &mut TcpStream) -> (String, String) {
    let head = read_until(stream, "\r\n\r\n");
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).map_or(0, |n| n.parse().unwrap());
    (head, std::io::read_to_string(stream.take(length)).unwrap())
}

pub fn ask(server: &Server, request: &str, headers: &str, body: impl AsRef<[u8]>) -> (String, String) {
    receive(&mut server.send(message(&format!("{request} HTTP/1.1"), headers, body)))
}

pub fn proxy(flags: &str) -> (Server, TcpListener) {
    let (listener, port) = upstream();
    (Server::start(&format!("--http 0 --upstream {port} {flags}")), listener)
}

#[test]
fn a_cut_body_is_closed_only_on_request() {
    for (flags, status, said) in [("", " 422 ", "--allow loss permits"), ("--allow loss", " 200 ", "</list>")] {
        let server = Server::start(&format!("--http 0 {flags}"));
        let (head, body) = ask(&server, "POST /repair", "", VALID.replace("</list>", ""));
        assert!(head.contains(status) && body.contains(said), "{head}{body}");
    }
}

#[test]
fn repair_check_health_and_metrics() {
    let server = Server::start("--http 0 --max-edits 1");
    let (head, body) = ask(&server, "POST /repair", "", BROKEN);
    assert!(head.contains("xmlrepair-edits: 1\r\n") && body == VALID, "{head}{body}");
    let metrics = ask(&server, "GET /metrics", "", "").1;
    assert!(metrics.contains("xmlrepair_edits_total{route=\"http\",kind=\"escape\"} 1\n"), "{metrics}");
    assert!(metrics.contains("xmlrepair_graded_edits_total{route=\"http\",grade=\"sure\"} 1\n"), "{metrics}");
    assert!(head.contains("xmlrepair-grades: sure=1, guess=0, loss=0\r\n"), "{head}");
    for (request, headers, body, status, said) in [
        ("POST /check", "", VALID, "200", "\"valid\":true"),
        ("POST /check", "", BROKEN, "422", "\"kind\":\"escape\""),
        ("POST /repair", "", &format!("<list>{HOPELESS}</list>"), "422", "over-budget"),
        ("POST /repair", "", "", "422", "unrepairable"),
        ("POST /repair", "content-encoding: br\r\n", VALID, "415", "gzip"),
        ("POST /repair", "content-type: text/xml; charset=x\r\n", VALID, "415", "charset"),
        ("GET /repair", "", "", "405", ""),
        ("GET /other", "", "", "404", ""),
        ("GET /healthz", "", "", "200", "OK"),
    ] {
        let (head, reply) = ask(&server, request, headers, body);
        assert!(head[9..].starts_with(status) && reply.contains(said), "{request}: {head}{reply}");
    }
}

#[test]
fn a_streamed_reply_ends_with_a_trailer_or_is_broken_off() {
    let server = Server::start("--http 0 --release record --max-edits 1");
    let begin = || {
        let mut stream = server.send(format!("POST /repair HTTP/1.1\r\n{CHUNKED}{}", chunk(&format!("<list>{ITEM}"))));
        read_until(&mut stream, "</item>");
        stream
    };
    let (mut good, mut bad) = (begin(), begin());
    good.write_all((chunk("</List>") + &chunk("")).as_bytes()).unwrap();
    assert!(
        read_until(&mut good, "\r\n0\r\nxmlrepair-edits: 1\r\nxmlrepair-grades: sure=1, guess=0, loss=0\r\n\r\n")
            .contains("</list>")
    );
    bad.write_all((chunk(HOPELESS) + &chunk("")).as_bytes()).unwrap();
    assert!(!expect_reset(bad).contains("\r\n0\r\n"));
}

#[test]
fn requests_with_bad_framing_are_refused_and_counted() {
    let (server, listener) = proxy("");
    let coded = |codings: &str| format!("POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: {codings}\r\n\r\n0\r\n\r\n");
    for (request, status, said) in [
        ("GET / HTTP/1.1\r\n\r\n", "400", "no Host"),
        ("GET / HTTP/1.0\r\nhost: a\r\nhost: a\r\n\r\n", "400", "more than one Host"),
        ("GET / HTTP/1.1\r\nhost: a b\r\n\r\n", "400", "Host header"),
        ("GET / HTTP/1.1\r\nhost: a:b\r\n\r\n", "400", "Host header"),
        ("GET / HTTP/1.1\r\nhost: a@b\r\n\r\n", "400", "Host header"),
        ("GET http://a@b/ HTTP/1.1\r\nhost: b\r\n\r\n", "400", "target"),
        ("GET / HTTP/1.1\r\nhost : a\r\n\r\n", "400", "header"),
        ("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 1\r\ncontent-length: 2\r\n\r\nab", "400", "content-length"),
        (&coded("chunked, gzip"), "400", "transfer-encoding"),
        (&coded("gzip, chunked"), "501", "transfer coding"),
        (&coded("chunked\r\ntransfer-encoding: chunked"), "501", "transfer coding"),
        ("CONNECT a:1 HTTP/1.1\r\nhost: a:1\r\n\r\n", "501", "tunnel"),
    ] {
        let reply = std::io::read_to_string(server.send(request)).unwrap();
        assert!(reply[9..].starts_with(status), "{request}{reply}");
        let line = server.daemon.logged("failed");
        assert!(line["cause"].as_str().unwrap().contains(said), "{request}{line}");
    }
    assert!(server.metrics().contains("reason=\"not-implemented\"} 3\n"));
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

#[test]
fn a_request_with_both_framings_is_the_last_of_its_connection() {
    let server = Server::start("--http 0");
    let request = format!("POST /repair HTTP/1.1\r\ncontent-length: 3\r\n{CHUNKED}{}{}", chunk(BROKEN), chunk(""));
    let reply = std::io::read_to_string(server.send(request.repeat(2))).unwrap();
    assert_eq!(reply.matches("R&amp;D").count(), 1, "{reply}");
}

#[test]
fn a_reply_that_is_not_read_is_a_failure() {
    let item = format!("<item><name>{}</name><price/></item>", "a".repeat(10_000));
    let request = message("POST /repair HTTP/1.1", "", format!("<list>{}</list>", item.repeat(2000)));
    let server = Server::start("--http 0 --http-buffer 64K --idle-timeout 1");
    let _sends_first = server.send(&request);
    assert!(server.daemon.logged("failed")["cause"].as_str().unwrap().contains("http-buffer"));
    let metrics = server.metrics();
    assert!(metrics.contains("reason=\"idle\"} 1\n") && metrics.contains("documents_total{route=\"http\"} 0\n"));

    let server = Server::start("--http 0 --http-buffer 32M");
    let mut leaves = server.send(&request);
    read_until(&mut leaves, "\r\n\r\n");
    die(leaves);
    assert_eq!(server.daemon.logged("failed")["reason"], "peer");
    assert!(server.metrics().contains("documents_total{route=\"http\"} 0\n"));
}

#[test]
fn a_full_server_still_answers_probes() {
    let server = Server::start("--http 0 --max-connections 0");
    assert!(ask(&server, "POST /repair", "", VALID).0.starts_with("HTTP/1.1 503"));
    assert!(ask(&server, "GET /healthz", "", "").0.starts_with("HTTP/1.1 200"));
}

#[test]
fn a_request_is_unpacked_transcoded_and_described_anew() {
    let (server, listener) = proxy("--repair requests");
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    packed.write_all(b"<list><item><name>\xe6 & b</name><price/></item></list>").unwrap();
    let headers = "content-type: text/xml; a=\"b;c\"; Charset=\"cp1251\"\r\ncontent-encoding: gzip\r\n\
                   connection: secret\r\nsecret: 1\r\ndigest: x\r\nkept: 1\r\n";
    let mut client = server.send(message("PUT /a?b HTTP/1.1", headers, packed.finish().unwrap()));
    let mut far = listener.accept().unwrap().0;
    let (head, body) = receive(&mut far);
    assert_eq!(body, "<list><item><name>ж &amp; b</name><price/></item></list>");
    assert!(
        ["PUT /a?b ", "a=\"b;c\"; charset=utf-8", "kept: 1", "via: "].iter().all(|part| head.contains(part)),
        "{head}"
    );
    assert!(["secret", "digest", "gzip"].iter().all(|part| !head.contains(part)), "{head}");
    far.write_all(&message("HTTP/1.1 200 OK", XML, BROKEN)).unwrap();
    assert_eq!(receive(&mut client).1, BROKEN);
}

#[test]
fn only_whole_xml_responses_are_repaired() {
    let (server, listener) = proxy("--repair responses");
    let relay = |method: &str, status: &str, headers: &str, body: &str| {
        let mut client = server.send(format!("{method} / HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n"));
        let mut far = listener.accept().unwrap().0;
        receive(&mut far);
        far.write_all(&message(&format!("HTTP/1.1 {status} X"), &format!("{headers}etag: \"e\"\r\n"), body)).unwrap();
        let head = read_until(&mut client, "\r\n\r\n");
        (head[9..12].to_owned(), head.contains("etag"), std::io::read_to_string(client).unwrap())
    };
    assert_eq!(relay("GET", "200", XML, BROKEN), ("200".into(), false, VALID.into()));
    assert_eq!(relay("GET", "200", XML, "no").0, "502");
    for (method, status, headers, body) in [
        ("GET", "200", "content-type: text/plain\r\n", BROKEN),
        ("GET", "200", "content-type: text/xml\r\ncache-control: no-transform\r\n", BROKEN),
        ("GET", "206", XML, BROKEN),
        ("GET", "500", XML, BROKEN),
        ("GET", "204", XML, ""),
        ("GET", "304", XML, ""),
        ("HEAD", "200", XML, ""),
    ] {
        assert_eq!(relay(method, status, headers, body), (status.into(), true, body.into()));
    }
}

#[test]
fn a_request_that_fails_midway_never_completes_upstream() {
    let (server, listener) = proxy("--release record --max-edits 1");
    let mut client = server.send(format!("POST / HTTP/1.1\r\n{CHUNKED}{}", chunk(&format!("<list>{ITEM}"))));
    let mut far = listener.accept().unwrap().0;
    read_until(&mut far, "</item>");
    client.write_all((chunk(HOPELESS) + &chunk("")).as_bytes()).unwrap();
    assert!(receive(&mut client).0.starts_with("HTTP/1.1 422"));
    assert!(!expect_reset(far).contains("\r\n0\r\n"));
}

#[test]
fn the_longest_path_wins_and_a_dead_upstream_is_a_bad_gateway() {
    let server = Server::configured(
        "[policy.p]\n[[route]]\nname='a'\nhttp='0'\nupstream='unix:absent'\n\
         [[route]]\nname='b'\nhttp='0'\npath='/x/'\npolicy='p'",
    );
    assert_eq!(ask(&server, "POST /x/repair", "", BROKEN).1, VALID);
    assert!(ask(&server, "POST /xy/repair", "", BROKEN).0.starts_with("HTTP/1.1 502"));
}

#[test]
fn the_proxy_never_strips_an_envelope() {
    let soap = |payload: &str| format!("<Envelope><Header><Auth>tok</Auth></Header><Body>{payload}</Body></Envelope>");
    let (server, _listener) = proxy("");
    let (head, body) = ask(&server, "POST /", XML, soap(VALID));
    assert!(head.contains(" 422 ") && body.contains("--embedded"), "{head}{body}");

    let (server, listener) = proxy("--embedded");
    let _client = server.send(message("POST / HTTP/1.1", XML, soap(BROKEN)));
    assert_eq!(receive(&mut listener.accept().unwrap().0).1, soap(VALID));
}
