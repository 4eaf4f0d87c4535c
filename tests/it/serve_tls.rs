//! `xmlrepair serve` with TLS. `openssl` makes the certificates, `curl` is the client and `nginx` the upstream.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::process::{Child, Command};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::serve::{ITEM, Server, expect_reset, upstream};
use crate::serve_http::ask;
use crate::support::command::{BROKEN, Folder, VALID};
use crate::support::daemon::HANG;

const LISTEN: &str = "--tls-cert good.pem --tls-key good.key";

fn openssl(folder: &Folder, arguments: &str) {
    let done =
        Command::new("openssl").current_dir(folder.path("")).args(arguments.split_whitespace()).output().unwrap();
    assert!(done.status.success(), "{arguments}: {}", String::from_utf8_lossy(&done.stderr));
}

/// The authority `ca` has signed `good` and `expired`, and `other-ca` has signed `stranger`. All are for 127.0.0.1 and
/// for `peer.test`.
fn certified() -> Folder {
    let folder = Folder::new();
    let new = "req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    for name in ["ca", "other-ca"] {
        openssl(&folder, &format!("{new} -x509 -days 2 -subj /CN={name} -keyout {name}.key -out {name}.pem"));
    }
    folder.write("index", "");
    folder.write(
        "ca.cnf",
        "[ca]\ndefault_ca=own\n[own]\ndatabase=index\nnew_certs_dir=.\nrand_serial=yes\ndefault_md=sha256\n\
         policy=any\nx509_extensions=names\n[any]\ncommonName=supplied\n\
         [names]\nsubjectAltName=IP:127.0.0.1,DNS:peer.test\n",
    );
    let past = "-startdate 20200101000000Z -enddate 20200102000000Z";
    for (name, ca, dates) in [("good", "ca", "-days 2"), ("expired", "ca", past), ("stranger", "other-ca", "-days 2")] {
        openssl(&folder, &format!("{new} -subj /CN={name} -keyout {name}.key -out request"));
        let signer = format!("ca -batch -notext -config ca.cnf -cert {ca}.pem -keyfile {ca}.key");
        openssl(&folder, &format!("{signer} {dates} -in request -out {name}.pem"));
    }
    folder
}

fn start(flags: &str) -> Server {
    Server::within(certified(), &format!("--schema list.dtd {flags}"))
}

/// What curl printed, if it succeeded.
fn curl(server: &Server, path: &str, flags: &str) -> Option<String> {
    let mut curl = Command::new("curl");
    curl.current_dir(server.folder.path("")).args(["-q", "-sf", "--noproxy", "*", "--max-time", "60"]);
    let done =
        curl.args(flags.split_whitespace()).arg(format!("https://{}{path}", server.addresses[0])).output().unwrap();
    done.status.success().then(|| String::from_utf8(done.stdout).unwrap())
}

fn expect_failure(server: &Server, reason: &str, said: &str) {
    let line = server.daemon.logged("failed");
    assert!(line["reason"] == reason && line["cause"].as_str().unwrap().contains(said), "{said}: {line}");
}

/// Serves the files of its folder to clients with a certificate, and numbers each connection's requests.
struct Nginx {
    child: Child,
    port: u16,
}

impl Nginx {
    fn start(folder: &Folder, certificate: &str, protocol: &str) -> Nginx {
        let port = upstream().1;
        let paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path tmp;"));
        let config = format!(
            "daemon off; master_process off; pid {port}.pid; events {{}}
             http {{ access_log off; {} types {{ text/xml xml; }}
                 server {{ listen 127.0.0.1:{port} ssl; ssl_protocols {protocol}; root .; dav_methods PUT;
                     ssl_certificate {certificate}.pem; ssl_certificate_key {certificate}.key;
                     ssl_client_certificate ca.pem; ssl_verify_client on;
                     location /count {{ return 200 $connection_requests; }} }} }}",
            paths.join(" ")
        );
        folder.write(&format!("{port}.conf"), config);
        let mut command = Command::new("nginx");
        command.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap()));
        command.arg("-p").arg(folder.path("")).args(["-e", "nginx.log", "-c", &format!("{port}.conf")]);
        let (mut nginx, started) = (Nginx { child: command.spawn().unwrap(), port }, Instant::now());
        while !folder.path(&format!("{port}.pid")).exists() {
            assert!(
                nginx.child.try_wait().unwrap().is_none() && started.elapsed() < HANG,
                "{}",
                folder.read("nginx.log")
            );
            std::thread::sleep(Duration::from_millis(10));
        }
        nginx
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}

#[test]
#[ignore = "needs openssl, curl and nginx"]
fn curl_reaches_nginx_through_the_proxy() {
    for (protocol, client) in [("TLSv1.3", "--cacert ca.pem"), ("TLSv1.2", "--cacert ca.pem --tls-max 1.2")] {
        let folder = certified();
        let nginx = Nginx::start(&folder, "good", protocol);
        let flags = format!(
            "--schema list.dtd --http 0 {LISTEN} --repair both --upstream https://127.0.0.1:{} --upstream-ca ca.pem \
             --upstream-cert good.pem --upstream-key good.key --upstream-name peer.test --upstream-keep-alive 600",
            nginx.port
        );
        let server = Server::within(folder, &flags);
        assert_eq!(curl(&server, "/broken.xml", client).unwrap(), VALID);
        curl(&server, "/put.xml", &format!("{client} -T broken.xml -H content-type:text/xml")).unwrap();
        assert_eq!(server.folder.read("put.xml"), VALID);
        assert_eq!(curl(&server, "/count", client).unwrap(), "3");
        assert_eq!(curl(&server, "/broken.xml", &format!("{client} --range 20-")).unwrap(), VALID);

        let long = format!("<list>{}</list>", ITEM.repeat(50_000));
        server.folder.write("long.xml", &long);
        assert!(curl(&server, "/long.xml", client).unwrap() == long);
        assert!(!curl(&server, "/metrics", client).unwrap().contains("failures_total{"));
    }
}

#[test]
#[ignore = "needs openssl and nginx"]
fn a_bad_certificate_of_the_upstream_is_named() {
    for (certificate, flags, said) in [
        ("expired", "", "certificate expired"),
        ("stranger", "", "not signed by a trusted authority"),
        ("good", "--upstream-name other.test", "not valid for name"),
    ] {
        let folder = certified();
        let nginx = Nginx::start(&folder, certificate, "TLSv1.3");
        let flags = format!("--http 0 --upstream https://127.0.0.1:{} --upstream-ca ca.pem {flags}", nginx.port);
        let server = Server::within(folder, &flags);
        let (head, body) = ask(&server, "GET /valid.xml", "", "");
        assert!(head.starts_with("HTTP/1.1 502") && body.contains(said), "{head}{body}");
        expect_failure(&server, "upstream", said);
    }
}

#[test]
#[ignore = "needs openssl and curl"]
fn only_clients_with_a_good_certificate_are_admitted() {
    let server = start(&format!("--http 0 {LISTEN} --tls-client-ca ca.pem"));
    let repair = |flags: &str| curl(&server, "/repair", &format!("--cacert ca.pem --data-binary @broken.xml {flags}"));
    for (flags, said) in [
        ("", "no certificates"),
        ("--cert expired.pem --key expired.key", "certificate expired"),
        ("--cert stranger.pem --key stranger.key", "not signed by a trusted authority"),
    ] {
        assert_eq!(repair(flags), None);
        expect_failure(&server, "tls", said);
    }
    let _plain = server.send("GET /healthz HTTP/1.0\r\n\r\n");
    expect_failure(&server, "tls", "does not speak TLS");
    assert_eq!(repair("--cert good.pem --key good.key").unwrap(), VALID);
}

#[test]
#[ignore = "needs openssl and curl"]
fn a_reload_takes_a_new_certificate_but_not_an_expired_one() {
    let folder = certified();
    let install = |folder: &Folder, name: &str| {
        for kind in ["pem", "key"] {
            folder.write(&format!("etc/own.{kind}"), folder.read(&format!("{name}.{kind}")));
        }
    };
    install(&folder, "stranger");
    folder.write(
        "etc/x.toml",
        "[policy.p]\n[[route]]\nname='r'\nhttp='0'\npolicy='p'\ntls-cert='own.pem'\ntls-key='own.key'",
    );
    let server = Server::within(folder, "--config etc/x.toml");
    assert_eq!(curl(&server, "/healthz", "--cacert ca.pem"), None);
    for (name, said) in [("good", "reloaded"), ("expired", "own.pem: certificate expired")] {
        install(&server.folder, name);
        server.daemon.signal("HUP");
        assert!(server.daemon.logged("reload").to_string().contains(said));
        assert_eq!(curl(&server, "/healthz", "--cacert ca.pem").unwrap(), "OK\n");
    }
}

#[test]
#[ignore = "needs openssl"]
fn bad_files_stop_the_start() {
    let folder = certified();
    folder.write("cut.pem", &folder.read("good.pem")[..200]);
    for (flags, said) in [
        ("--tls-cert expired.pem --tls-key expired.key", "expired.pem: certificate expired"),
        ("--tls-cert good.pem --tls-key stranger.key", "stranger.key: this is not the key of the certificate good.pem"),
        ("--tls-cert good.key --tls-key good.key", "good.key: there is no certificate"),
        ("--tls-cert good.pem --tls-key good.pem", "good.pem: there is no unencrypted key"),
        ("--tls-cert cut.pem --tls-key good.key", "cut.pem: the PEM text of the certificate is damaged"),
        ("--upstream https://127.0.0.1 --upstream-ca absent.pem", "absent.pem: cannot read"),
        (
            "--upstream tls://127.0.0.1:1 --upstream-ca ca.pem --upstream-cert expired.pem --upstream-key expired.key",
            "expired",
        ),
    ] {
        folder.run(&format!("serve --dry-run --http 0 {flags}"), "").assert(2, said);
    }
}

#[test]
fn settings_that_would_leave_tls_off_are_refused() {
    let folder = Folder::new();
    for (keys, said) in [
        ("policy='p'\ntls-client-ca='ca.pem'", "needs both `tls-cert` and `tls-key`"),
        ("policy='p'\ntls-crt='a.pem'", "tls-crt"),
        ("upstream='1'\nupstream-ca='ca.pem'", "https://"),
        (
            "policy='p'\n[[route]]\nname='s'\nhttp='0'\npath='/s'\npolicy='p'\ntls-cert='a'\ntls-key='b'",
            "the same `tls-cert`",
        ),
    ] {
        folder.write("x.toml", format!("[policy.p]\n[[route]]\nname='r'\nhttp='0'\n{keys}"));
        folder.run("serve --dry-run --config x.toml", "").assert(2, said);
    }
    folder.run("serve --dry-run --config x.toml --tls-cert a --tls-key b", "").assert(2, "--listen or --http");
}

#[test]
#[ignore = "needs openssl"]
fn a_stream_passes_between_two_servers_over_tls() {
    let far = start(&format!("--listen 0 {LISTEN} --tls-client-ca ca.pem"));
    let near = |identity: &str| {
        let folder = Folder::new();
        for name in ["ca.pem", "good.pem", "good.key"] {
            folder.write(name, far.folder.read(name));
        }
        Server::within(
            folder,
            &format!("--listen 0 --upstream tls://{} --upstream-ca ca.pem {identity}", far.addresses[0]),
        )
    };
    let known = near("--upstream-cert good.pem --upstream-key good.key");
    let client = known.send(BROKEN);
    client.shutdown(Shutdown::Write).unwrap();
    assert_eq!(std::io::read_to_string(client).unwrap(), VALID);

    let unknown = near("");
    expect_reset(unknown.send(BROKEN));
    expect_failure(&unknown, "upstream", "requires a client certificate");
}

#[test]
#[ignore = "needs openssl"]
fn a_stream_that_is_cut_beneath_tls_is_not_completed() {
    let server = start(&format!("--listen 0 {LISTEN}"));
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(server.folder.path("ca.pem")).unwrap()).unwrap();
    #[allow(deprecated, reason = "ring is the only provider in the build")]
    let config = Arc::new(ClientConfig::builder().with_root_certificates(roots).with_no_client_auth());
    let connection = ClientConnection::new(config, "peer.test".try_into().unwrap()).unwrap();
    let mut stream = StreamOwned::new(connection, server.send(""));
    write!(stream, "<list>{ITEM}").unwrap();
    stream.flush().unwrap();
    stream.sock.shutdown(Shutdown::Write).unwrap();
    let mut received = String::new();
    assert!(stream.read_to_string(&mut received).is_err());
    assert_eq!(received, format!("<list>{ITEM}"));
    expect_failure(&server, "peer", "without ending TLS");
}
