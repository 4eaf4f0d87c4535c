//! What the reverse proxy owes to caches, to resumed downloads and to its upstream's connections.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use crate::serve::{Server, die, expect_reset, read_until};
use crate::serve_http::{CHUNKED, XML, ask, chunk, message, proxy, receive};
use crate::support::command::{BROKEN, VALID};
use crate::support::daemon::HANG;

const OK: &str = "HTTP/1.1 200 OK";

fn accept(listener: &TcpListener) -> TcpStream {
    let far = listener.accept().unwrap().0;
    far.set_read_timeout(Some(HANG)).unwrap();
    far
}

/// Answers one request on a connection of its own, and gives the request's head.
fn answer(listener: &TcpListener, response: impl AsRef<[u8]>) -> String {
    let mut far = accept(listener);
    let head = receive(&mut far).0;
    far.write_all(response.as_ref()).unwrap();
    head
}

fn request(server: &Server, method: &str, headers: &str) -> TcpStream {
    server.send(format!("{method} / HTTP/1.1\r\nhost: a\r\n{headers}\r\n"))
}

fn field<'a>(head: &'a str, name: &str) -> Option<&'a str> {
    head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
}

#[test]
fn empty_bodies_pass_however_they_are_framed() {
    let (server, listener) = proxy("--repair both --upstream-keep-alive 0");
    for framing in ["transfer-encoding: chunked\r\n\r\n0\r\n\r\n", "content-length: 0\r\n\r\n", "\r\n"] {
        let mut client = server.send(format!("POST / HTTP/1.1\r\n{CHUNKED}{}", chunk("")));
        let sent = answer(&listener, format!("HTTP/1.1 202 Accepted\r\n{XML}{framing}"));
        assert_eq!(field(&sent, "content-length"), Some("0"));
        let (head, body) = receive(&mut client);
        assert!(head.starts_with("HTTP/1.1 202") && body.is_empty(), "{head}{body}");
    }
}

#[test]
fn an_entity_tag_claims_no_more_than_is_known() {
    let (server, listener) = proxy("--repair responses --upstream-keep-alive 0 --http-buffer 1K --window 1K");
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    packed.write_all(VALID.as_bytes()).unwrap();
    let long = format!("<list>{}</list>", crate::serve::ITEM.repeat(100));
    let transcoded = b"<list><item><name>\xe6</name><price/></item></list>";
    for (headers, body, tag) in [
        (XML, VALID.as_bytes(), Some("\"e\"")),
        (XML, BROKEN.as_bytes(), None),
        (XML, long.as_bytes(), Some("W/\"e\"")),
        ("content-type: text/xml\r\ncontent-encoding: gzip\r\n", &packed.finish().unwrap(), Some("W/\"e\"")),
        ("content-type: text/xml; charset=cp1251\r\n", transcoded, Some("W/\"e\"")),
    ] {
        let mut client = request(&server, "GET", "");
        answer(&listener, message(OK, &format!("{headers}etag: \"e\"\r\ndigest: d\r\naccept-ranges: bytes\r\n"), body));
        let head = receive(&mut client).0;
        assert_eq!(field(&head, "etag"), tag, "{head}");
        assert_eq!(field(&head, "digest").is_some(), tag == Some("\"e\""), "{head}");
        assert_eq!(field(&head, "accept-ranges"), None);
    }
    for (known, tag) in [("\"d\", \"e\"", "\"e\""), ("W/\"e\"", "W/\"e\"")] {
        let mut client = request(&server, "GET", &format!("if-none-match: {known}\r\n"));
        answer(&listener, "HTTP/1.1 304 Not Modified\r\netag: \"e\"\r\ncontent-encoding: gzip\r\n\r\n");
        let head = receive(&mut client).0;
        assert_eq!((field(&head, "etag"), field(&head, "content-encoding")), (Some(tag), None));
    }
}

#[test]
fn a_range_of_a_document_gets_the_whole_document() {
    let (server, listener) = proxy("--repair responses --upstream-keep-alive 0");
    let range = "range: bytes=20-\r\nif-range: \"e\"\r\n";
    let multipart = "content-type: multipart/byteranges; boundary=b\r\n";
    for (status, headers) in [("206", XML), ("206", ""), ("206", multipart), ("416", "content-type: text/html\r\n")] {
        let mut client = request(&server, "GET", range);
        answer(&listener, message(&format!("HTTP/1.1 {status} X"), headers, &BROKEN[20..]));
        assert!(!answer(&listener, message(OK, XML, BROKEN)).contains("range"));
        let (head, body) = receive(&mut client);
        assert!(head.starts_with(OK) && body == VALID, "{head}{body}");
    }
    let mut client = request(&server, "GET", range);
    assert!(answer(&listener, message("HTTP/1.1 206 X", "content-type: image/png\r\n", "part")).contains("range: "));
    assert_eq!(receive(&mut client).1, "part");
}

#[test]
fn head_does_not_describe_the_unrepaired_bytes() {
    let (server, listener) = proxy("--repair responses --upstream-keep-alive 0");
    for (media, length) in [("text/xml", None), ("image/png", Some("7"))] {
        let mut client = request(&server, "HEAD", "");
        answer(&listener, format!("{OK}\r\ncontent-type: {media}\r\ncontent-length: 7\r\n\r\n"));
        assert_eq!(field(&read_until(&mut client, "\r\n\r\n"), "content-length"), length);
    }
}

#[test]
fn a_response_that_cannot_be_passed_on_is_the_fault_of_the_upstream() {
    let (server, listener) = proxy("--upstream-keep-alive 0");
    for response in [
        "HTTP/1.1 200 OK\r\ntransfer-encoding: gzip, chunked\r\n\r\n0\r\n\r\n",
        "HTTP/1.1 200 OK\r\ntransfer-encoding: gzip\r\n\r\n",
        "HTTP/1.1 101 Switching Protocols\r\nupgrade: x\r\n\r\n",
    ] {
        let mut client = request(&server, "GET", "");
        answer(&listener, response);
        assert!(receive(&mut client).0.starts_with("HTTP/1.1 502"), "{response}");
        assert_eq!(server.daemon.logged("failed")["reason"], "upstream");
    }
    let client = request(&server, "GET", "");
    answer(&listener, "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\npart");
    expect_reset(client);
    assert_eq!(server.daemon.logged("failed")["reason"], "upstream");
}

#[test]
fn max_forwards_counts_down() {
    let (server, listener) = proxy("");
    assert!(ask(&server, "OPTIONS /", "max-forwards: 0\r\n", "").0.starts_with(OK));
    let _client = request(&server, "OPTIONS", "max-forwards: 3\r\n");
    assert_eq!(field(&answer(&listener, message(OK, "", "")), "max-forwards"), Some("2"));
}

#[test]
fn a_request_counts_as_handed_on_once_the_upstream_has_answered() {
    let (server, listener) = proxy("--upstream-keep-alive 0");
    let counted = || {
        let metrics = server.metrics();
        ["documents", "records", "output_bytes"].map(|name| {
            let start = format!("xmlrepair_{name}_total{{route=\"http\"}} ");
            metrics.lines().find_map(|line| line.strip_prefix(&start)).unwrap().parse::<usize>().unwrap()
        })
    };
    for (response, status, counts) in [(Vec::new(), "502", [0; 3]), (message(OK, "", ""), "200", [1, 1, VALID.len()])] {
        let mut client = server.send(message("POST / HTTP/1.1", XML, BROKEN));
        answer(&listener, response);
        assert!(receive(&mut client).0[9..].starts_with(status));
        assert_eq!(counted(), counts);
    }
    drop(listener);
    assert!(ask(&server, "POST /", XML, BROKEN).0.starts_with("HTTP/1.1 502"));
    assert_eq!(counted(), [1, 1, VALID.len()]);
}

/// The upstream's end of a connection that has carried one request.
fn kept_connection(server: &Server, listener: &TcpListener) -> TcpStream {
    let mut client = request(server, "GET", "");
    let mut far = accept(listener);
    assert_eq!(field(&receive(&mut far).0, "connection"), None);
    far.write_all(&message(OK, "", "first")).unwrap();
    assert_eq!(receive(&mut client).1, "first");
    far
}

#[test]
fn a_kept_connection_that_dies_repeats_only_what_is_safe() {
    let (server, listener) = proxy("--upstream-keep-alive 600");
    for (method, body, status) in [("POST", "", "502"), ("PUT", BROKEN, "502"), ("GET", "", "200")] {
        let mut far = kept_connection(&server, &listener);
        let mut client = server.send(message(&format!("{method} / HTTP/1.1"), XML, body));
        assert!(receive(&mut far).0.starts_with(method));
        die(far);
        if status == "200" {
            assert!(answer(&listener, message(OK, "", "")).starts_with(method));
        }
        assert!(receive(&mut client).0[9..].starts_with(status), "{method}");
    }
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

#[test]
fn a_kept_connection_is_closed_when_its_time_is_up() {
    let (server, listener) = proxy("--upstream-keep-alive 1");
    assert_eq!(kept_connection(&server, &listener).read(&mut [0]).unwrap(), 0);
    kept_connection(&server, &listener);
}
