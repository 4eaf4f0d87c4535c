//! Loopback figures for `xmlrepair serve`: many streams, latency, throughput with and without TLS, and memory use.
//!
//! `STREAMS`, `PINGS`, `MEGABYTES` and `RECORDS` set the sizes. Memory is read from `/proc`, so it needs Linux.
//! `openssl` makes the certificate.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use tokio::io::AsyncWriteExt;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

const DTD: &str = "<!ELEMENT list (item*)> <!ELEMENT item (name, price)> <!ATTLIST item code CDATA #REQUIRED>
                   <!ELEMENT name (#PCDATA)> <!ELEMENT price (#PCDATA)>";
const CLEAN: &str = "\n<item code=\"a1\"><name>Pride &amp; Prejudice, a novel</name><price>8.00</price></item>";
const BROKEN: &str = "\n<item code=\"a1\"><name>Pride & Prejudice, a novel</name><price>8.00</price></item>";
/// Records in one write.
const BLOCK: usize = 1000;

fn size(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |text| text.parse().expect("a size is a number"))
}

fn command(verb: &str, schema: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_xmlrepair"));
    command.arg(verb).arg("--schema").arg(schema);
    command
}

struct Server {
    child: Child,
    address: String,
}

impl Server {
    fn start(schema: &Path, release: &str) -> io::Result<Self> {
        Self::spawn(command("serve", schema).args(["--release", release]))
    }

    /// Listens with TLS, under a new certificate that the connector trusts.
    fn start_with_tls(schema: &Path) -> io::Result<(Self, TlsConnector)> {
        let folder = tempfile::tempdir()?;
        let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bench \
                       -keyout key -out cert -addext subjectAltName=IP:127.0.0.1 \
                       -addext basicConstraints=CA:FALSE";
        let made = Command::new("openssl").current_dir(&folder).args(request.split_whitespace()).output()?;
        assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
        let certificate = CertificateDer::from_pem_file(folder.path().join("cert")).map_err(io::Error::other)?;
        let mut roots = RootCertStore::empty();
        roots.add(certificate).map_err(io::Error::other)?;
        #[allow(deprecated, reason = "ring is the only provider in the build")]
        let config = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
        let flags = ["--tls-cert", "cert", "--tls-key", "key"];
        let server = Self::spawn(command("serve", schema).current_dir(&folder).args(flags))?;
        Ok((server, Arc::new(config).into()))
    }

    fn spawn(serve: &mut Command) -> io::Result<Self> {
        let mut child = serve.args(["--listen", "0", "--json"]).stderr(Stdio::piped()).spawn()?;
        let mut log = BufReader::new(child.stderr.take().expect("piped"));
        let mut line = String::new();
        log.read_line(&mut line)?;
        thread::spawn(move || io::copy(&mut log, &mut io::sink()));
        let first: serde_json::Value = serde_json::from_str(&line)?;
        Ok(Self { child, address: first["address"].as_str().expect("the first line has the address").to_owned() })
    }

    fn connect(&self) -> io::Result<TcpStream> {
        let stream = TcpStream::connect(&self.address)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(60)))?;
        stream.set_write_timeout(Some(Duration::from_secs(60)))?;
        Ok(stream)
    }

    fn mebibytes(&self, field: &str) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap_or_default();
        let value = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next());
        value.and_then(|value| value.parse::<f64>().ok()).map_or(f64::NAN, |kibibytes| kibibytes / 1024.0)
    }

    /// Sends one document and reads it back. `progress` is told of each block.
    fn transfer(&self, block: &str, blocks: usize, progress: impl FnMut(usize) + Send) -> io::Result<()> {
        let stream = self.connect()?;
        thread::scope(|scope| {
            scope.spawn(|| send(&stream, block, blocks, progress).and_then(|()| stream.shutdown(Shutdown::Write)));
            receive(&stream, blocks)
        })
    }

    /// The same over TLS, where one task must both send and receive.
    async fn transfer_with_tls(&self, connector: &TlsConnector, block: &str, blocks: usize) -> io::Result<()> {
        let stream = tokio::net::TcpStream::connect(&self.address).await?;
        stream.set_nodelay(true)?;
        let stream = connector.connect(stream.peer_addr()?.ip().into(), stream).await?;
        let (from, mut to) = tokio::io::split(stream);
        let sending = async {
            for piece in ["<list>"].into_iter().chain(std::iter::repeat_n(block, blocks)).chain(["</list>"]) {
                to.write_all(piece.as_bytes()).await?;
            }
            to.shutdown().await
        };
        let (mut from, mut sink) = (tokio::io::BufReader::with_capacity(256 << 10, from), tokio::io::sink());
        let ((), length) = tokio::try_join!(sending, tokio::io::copy_buf(&mut from, &mut sink))?;
        assert_eq!(length as usize, "<list></list>".len() + blocks * block.len());
        Ok(())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill().and(self.child.wait().map(drop));
    }
}

fn send(mut to: impl Write, block: &str, blocks: usize, mut progress: impl FnMut(usize)) -> io::Result<()> {
    to.write_all(b"<list>")?;
    for done in 1..=blocks {
        to.write_all(block.as_bytes())?;
        progress(done);
    }
    to.write_all(b"</list>")
}

fn receive(from: impl Read, blocks: usize) -> io::Result<()> {
    let length = io::copy(&mut BufReader::with_capacity(256 << 10, from), &mut io::sink())?;
    assert_eq!(length as usize, "<list></list>".len() + blocks * BLOCK * CLEAN.len());
    Ok(())
}

/// Every stream is open and in the middle of its document for the whole run. One record in ten is broken.
fn many_streams(schema: &Path, release: &str) -> io::Result<()> {
    const ROUNDS: usize = 20;
    let server = Server::start(schema, release)?;
    let mut streams: Vec<TcpStream> = (0..size("STREAMS", 1000)).map(|_| server.connect()).collect::<Result<_, _>>()?;
    let round = CLEAN.repeat(9) + BROKEN;
    for piece in [&["<list>"][..], &[round.as_str(); ROUNDS], &["</list>"]].concat() {
        streams.iter_mut().try_for_each(|stream| stream.write_all(piece.as_bytes()))?;
        thread::sleep(Duration::from_millis(100));
    }
    let expected = format!("<list>{}</list>", CLEAN.repeat(10 * ROUNDS));
    for stream in &streams {
        stream.shutdown(Shutdown::Write)?;
        assert_eq!(io::read_to_string(stream)?, expected);
    }
    println!("{} streams, release {release}: all valid, peak {:.1} MiB", streams.len(), server.mebibytes("VmHWM:"));
    Ok(())
}

fn latency(schema: &Path) -> io::Result<()> {
    let server = Server::start(schema, "record")?;
    let mut stream = server.connect()?;
    let mut reply: Vec<u8> = vec![0; "<list>".len() + CLEAN.len()];
    stream.write_all(format!("<list>{CLEAN}").as_bytes())?;
    stream.read_exact(&mut reply)?;
    let mut times: Vec<Duration> = Vec::new();
    for index in 0..size("PINGS", 20_000).max(1) {
        let started = Instant::now();
        stream.write_all(if index % 10 == 0 { BROKEN } else { CLEAN }.as_bytes())?;
        stream.read_exact(&mut reply[..CLEAN.len()])?;
        times.push(started.elapsed());
    }
    times.sort();
    let [median, tail] = [50, 99].map(|percent| times[times.len() * percent / 100]);
    println!("round trip of {} records, release record: median {median:.1?}, 99% {tail:.1?}", times.len());
    Ok(())
}

fn throughput(schema: &Path) -> io::Result<()> {
    let block = CLEAN.repeat(BLOCK);
    let blocks = size("MEGABYTES", 500) * 1_000_000 / block.len();
    let best = |run: &dyn Fn() -> io::Result<()>| -> io::Result<f64> {
        (0..3).try_fold(0.0, |best: f64, _| {
            let started = Instant::now();
            run().map(|()| best.max((blocks * block.len()) as f64 / 1e6 / started.elapsed().as_secs_f64()))
        })
    };
    let pipe = best(&|| {
        let mut child = command("repair", schema).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        thread::scope(|scope| {
            scope.spawn(|| send(child.stdin.take().expect("piped"), &block, blocks, drop));
            receive(child.stdout.take().expect("piped"), blocks)
        })?;
        child.wait().map(drop)
    })?;
    let server = Server::start(schema, "auto")?;
    let socket = best(&|| server.transfer(&block, blocks, drop))?;
    println!("one stream: {socket:.0} MB/s, pipe {pipe:.0} MB/s, {:.0}%", 100.0 * socket / pipe);
    let (server, connector) = Server::start_with_tls(schema)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let tls = best(&|| runtime.block_on(server.transfer_with_tls(&connector, &block, blocks)))?;
    println!("one stream with TLS: {tls:.0} MB/s, {:.0}% of the pipe", 100.0 * tls / pipe);
    Ok(())
}

fn endurance(schema: &Path) -> io::Result<()> {
    let server = Server::start(schema, "auto")?;
    let blocks = (size("RECORDS", 10_000_000) / BLOCK).max(10);
    let mut samples: Vec<f64> = Vec::new();
    server.transfer(&(CLEAN.repeat(99) + BROKEN).repeat(BLOCK / 100), blocks, |done| {
        samples.extend(done.is_multiple_of(blocks / 10).then(|| server.mebibytes("VmRSS:")));
    })?;
    println!("MiB after each tenth of {} records: {samples:.1?}", blocks * BLOCK);
    Ok(())
}

fn main() -> io::Result<()> {
    let schema = tempfile::Builder::new().suffix(".dtd").tempfile()?;
    std::fs::write(&schema, DTD)?;
    many_streams(schema.path(), "auto")?;
    many_streams(schema.path(), "record")?;
    latency(schema.path())?;
    throughput(schema.path())?;
    endurance(schema.path())
}
