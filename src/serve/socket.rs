//! TCP and Unix sockets, with or without TLS, behind one type.

use std::io::{self, IoSlice};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};
use tokio::time::{Sleep, sleep, timeout};
use tokio_rustls::{TlsAcceptor, TlsStream};

use super::address::Address;
use super::lifecycle::within;
use super::tls::{self, Connector};

const BACKLOG: i32 = 4096;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a peer gets to take the last word of TLS, be it an alert or the notice of closing.
const FAREWELL: Duration = Duration::from_secs(1);
/// How often the send queue is looked at before a reset, and how long the last packets then get to arrive.
const QUEUE_POLL: Duration = Duration::from_millis(20);
const LAST_PACKETS: Duration = Duration::from_millis(250);

pub(super) enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener, PathBuf),
}

impl Listener {
    pub(super) async fn bind(address: &Address) -> io::Result<Self> {
        match address {
            Address::Tcp(address) => {
                let listener = TcpListener::bind(address).await?;
                // The default queue drops connections when many senders come back at once.
                SockRef::from(&listener).listen(BACKLOG)?;
                Ok(Self::Tcp(listener))
            }
            Address::Unix(path) => {
                if is_stale(path).await {
                    std::fs::remove_file(path)?;
                }
                Ok(Self::Unix(UnixListener::bind(path)?, path.clone()))
            }
        }
    }

    /// The address with the port that the system chose.
    pub(super) fn name(&self) -> String {
        match self {
            Self::Tcp(listener) => listener.local_addr().map(|address| address.to_string()).unwrap_or_default(),
            Self::Unix(_, path) => format!("unix:{}", path.display()),
        }
    }

    /// The next connection and its peer.
    pub(super) async fn accept(&self, idle: impl Fn() -> Option<Duration>) -> io::Result<(Socket, String)> {
        let (link, peer): (Box<dyn Link>, String) = match self {
            Self::Tcp(listener) => {
                listener.accept().await.map(|(stream, peer)| (Box::new(stream) as Box<dyn Link>, peer.to_string()))?
            }
            Self::Unix(listener, _) => (Box::new(listener.accept().await?.0), self.name()),
        };
        Ok((Socket::new(link, idle()), peer))
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            let _ = std::fs::remove_file(path);
        }
    }
}

/// Whether this is a socket that a killed server left behind.
async fn is_stale(path: &Path) -> bool {
    std::fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket())
        && UnixStream::connect(path).await.is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
}

trait Link: AsyncRead + AsyncWrite + Send + Unpin {
    fn tcp(&self) -> Option<&TcpStream> {
        None
    }
}

impl Link for UnixStream {}

impl Link for TcpStream {
    fn tcp(&self) -> Option<&TcpStream> {
        Some(self)
    }
}

impl Link for TlsStream<Box<dyn Link>> {
    fn tcp(&self) -> Option<&TcpStream> {
        self.get_ref().0.tcp()
    }
}

/// What to do with a peer's bytes while it is waited for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Arrivals {
    /// A sender must not take its data for accepted.
    Leave,
    /// A peer that replies to what it reads would otherwise stall.
    Discard,
}

/// Returns when the kernel has sent all that was written, or the connection is dead.
///
/// Asking for the length of the queue takes an unsafe `ioctl`. Instead the socket is made to count as writable only
/// while it holds next to nothing that is unacknowledged and, on Linux, nothing that is unsent.
async fn empty_send_queue(tcp: &TcpStream, arrivals: Arrivals) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    SockRef::from(tcp).set_tcp_notsent_lowat(1)?;
    SockRef::from(tcp).set_send_buffer_size(1)?;
    while poll(&mut [PollFd::new(tcp, PollFlags::OUT)], Some(&Timespec::default()))? == 0 {
        if arrivals == Arrivals::Discard && tcp.try_read(&mut vec![0; 64 << 10]).is_ok_and(|length| length > 0) {
            tokio::task::yield_now().await;
        } else {
            sleep(QUEUE_POLL).await;
        }
    }
    sleep(LAST_PACKETS).await;
    Ok(())
}

/// A connection that is reset unless it ends with [`Socket::close`], so that no failure, not even the death of the
/// process, looks like the end of a document. A write fails once the peer has taken nothing for the idle time.
pub(super) struct Socket {
    link: Box<dyn Link>,
    idle: Option<Duration>,
    stalled: Option<Pin<Box<Sleep>>>,
    has_written: bool,
    write_error: Option<io::ErrorKind>,
}

impl Socket {
    fn new(link: Box<dyn Link>, idle: Option<Duration>) -> Self {
        if let Some(tcp) = link.tcp() {
            // These fail only on a connection that is already dead, which its first use will show.
            let _ = tcp.set_nodelay(true).and(SockRef::from(tcp).set_linger(Some(Duration::ZERO)));
        }
        Self { link, idle, stalled: None, has_written: false, write_error: None }
    }

    pub(super) async fn connect(
        address: &Address,
        tls: Option<&Connector>,
        idle: Option<Duration>,
    ) -> io::Result<Self> {
        let link: Box<dyn Link> = match address {
            Address::Tcp(address) => Box::new(timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await??),
            Address::Unix(path) => Box::new(UnixStream::connect(path).await?),
        };
        let socket = Self::new(link, idle);
        let Some(connector) = tls else { return Ok(socket) };
        let handshake = Box::pin(connector.tls.connect(connector.name.clone(), socket.link));
        let stream =
            timeout(HANDSHAKE_TIMEOUT, handshake).await.map_err(|_| slow_handshake())?.map_err(tls::explain)?;
        Ok(Self { link: Box::new(TlsStream::from(stream)), ..socket })
    }

    /// Makes the server's side of a TLS handshake.
    pub(super) async fn secure(self, acceptor: &TlsAcceptor) -> io::Result<Self> {
        let handshake = Box::pin(acceptor.accept(self.link).into_fallible());
        match timeout(HANDSHAKE_TIMEOUT, handshake).await.map_err(|_| slow_handshake())? {
            Ok(stream) => Ok(Self { link: Box::new(TlsStream::from(stream)), ..self }),
            Err((error, mut link)) => {
                // A reset at once would keep a client that is already sending from reading the alert.
                let _ = timeout(FAREWELL, tokio::io::copy(&mut link, &mut tokio::io::sink())).await.is_ok();
                Err(tls::explain(error))
            }
        }
    }

    /// Ends the connection in good order.
    pub(super) fn close(self) {
        let _ = self.link.tcp().map(|tcp| SockRef::from(tcp).set_linger(None));
    }

    /// The same for a socket that has not been shut down, which TLS must announce.
    pub(super) async fn shut_and_close(mut self) {
        let _ = timeout(FAREWELL, self.shutdown()).await.is_ok();
        self.close();
    }

    /// Waits until the peer has what was written, since a reset destroys whatever is still queued. False if the peer
    /// has not taken it within the idle time. After a failed write there is nothing to wait for.
    pub(super) async fn deliver(&mut self, arrivals: Arrivals) -> bool {
        if !self.has_written || self.write_error.is_some() {
            return true;
        }
        let idle = self.idle;
        let delivery = async {
            self.link.flush().await?;
            let Some(tcp) = self.link.tcp() else { return Ok(()) };
            empty_send_queue(tcp, arrivals).await
        };
        within(idle, delivery).await.is_some()
    }

    /// Why a write has failed, if one has.
    pub(super) fn write_error(&self) -> Option<io::ErrorKind> {
        self.write_error
    }

    fn timed<T>(&mut self, context: &mut Context<'_>, write: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
        let outcome = match (write, self.idle) {
            (Poll::Ready(outcome), _) => outcome,
            (Poll::Pending, None) => return Poll::Pending,
            (Poll::Pending, Some(idle)) => {
                ready!(self.stalled.get_or_insert_with(|| Box::pin(sleep(idle))).as_mut().poll(context));
                Err(io::Error::new(io::ErrorKind::TimedOut, "the peer has stopped reading"))
            }
        };
        self.stalled = None;
        Poll::Ready(outcome.inspect_err(|error| self.write_error = Some(error.kind())))
    }
}

fn slow_handshake() -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, "the TLS handshake did not end in time")
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, into: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.link).poll_read(context, into).map_err(tls::explain)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.has_written = true;
        let write = Pin::new(&mut self.link).poll_write(context, bytes);
        self.timed(context, write)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.has_written = true;
        let write = Pin::new(&mut self.link).poll_write_vectored(context, slices);
        self.timed(context, write)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flush = Pin::new(&mut self.link).poll_flush(context);
        self.timed(context, flush)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let shutdown = Pin::new(&mut self.link).poll_shutdown(context);
        self.timed(context, shutdown)
    }
}
