//! Accepting connections, and ending those that are too many, idle or too slow.

use std::convert::Infallible;
use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{Instant, Sleep, sleep, timeout};

use super::{BUSY, Service, routes};
use crate::http::problem::{self, Problem};
use crate::pace::Pace;

/// A connection has this long for the head of each request, and to take more of a response.
const PATIENCE: Duration = Duration::from_secs(30);
/// Once the server is stopping, it has only this long for a head that it has begun.
const LAST_HEAD_WITHIN: Duration = Duration::from_secs(1);
/// The most bytes in a request's head, and that are read at a time.
const BUFFER_BYTES: usize = 1 << 15;
/// So many connections past the limit are kept for a moment, for their clients to read the refusal.
const MOST_TURNED_AWAY: usize = 64;
const TURNING_AWAY: Duration = Duration::from_secs(1);
/// The pause after the system has refused a connection, as for lack of descriptors.
const AFTER_FAILURE: Duration = Duration::from_millis(10);

/// Serves until the service is stopped, and then until the open requests are answered.
pub async fn serve(
    socket: std::net::TcpListener,
    most: usize,
    service: &Arc<Service>,
) -> io::Result<()> {
    let socket = TcpListener::from_std(socket)?;
    let mut open = JoinSet::new();
    let mut turned_away = JoinSet::new();
    loop {
        service.metrics.connections.set(open.len() as i64);
        let accepted = tokio::select! {
            biased;
            () = service.stopper.wait() => break,
            Some(_) = open.join_next() => continue,
            Some(_) = turned_away.join_next() => continue,
            accepted = socket.accept() => accepted,
        };
        match accepted {
            Ok((stream, _)) if open.len() < most => {
                open.spawn(converse(stream, service.clone()));
            }
            Ok((stream, _)) => {
                service.metrics.refused_connections.inc();
                let has_room = turned_away.len() < MOST_TURNED_AWAY.min(most.div_ceil(2));
                if let Ok(stream) = say_busy(stream)
                    && has_room
                {
                    turned_away.spawn(timeout(TURNING_AWAY, wait_for_end(stream)));
                }
            }
            Err(_) => sleep(AFTER_FAILURE).await,
        }
    }
    drop(socket);
    while open.join_next().await.is_some() {}
    Ok(())
}

/// Answers one connection's requests in turn.
async fn converse(stream: TcpStream, service: Arc<Service>) {
    // Without it, small responses only come later.
    let _ = stream.set_nodelay(true);
    let has_had_request = AtomicBool::new(false);
    let respond = |request| {
        has_had_request.store(true, Relaxed);
        async { Ok::<_, Infallible>(routes::respond(request, &service).await) }
    };
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(PATIENCE)
        .max_buf_size(BUFFER_BYTES)
        .title_case_headers(true)
        // A response is then sent from where it lies, and is counted until it has gone.
        .writev(true)
        .serve_connection(TokioIo::new(PacedStream::new(stream)), service_fn(respond));

    // However a connection fails, that is its client's affair.
    let mut connection = pin!(connection);
    tokio::select! {
        biased;
        _ = &mut connection => {}
        () = service.stopper.wait() => {
            connection.as_mut().graceful_shutdown();
            // That closes a connection between requests, but not one within the head of its first.
            let has_ended = timeout(LAST_HEAD_WITHIN, &mut connection).await.is_ok();
            if !has_ended && has_had_request.load(Relaxed) {
                let _ = connection.await;
            }
        }
    }
}

/// Tells a new connection that the server is busy, without reading its request or waiting.
fn say_busy(stream: TcpStream) -> io::Result<TcpStream> {
    let problem = Problem::from(&BUSY);
    let body = routes::json_line(&problem);
    let head = format!(
        "HTTP/1.1 503 Service Unavailable\r\nContent-Type: {}\r\nContent-Length: {}\r\n\
         Retry-After: {}\r\nConnection: close\r\n\r\n",
        problem::CONTENT_TYPE,
        body.len(),
        problem.retry_after.unwrap_or_default()
    );
    let mut stream = stream.into_std()?;
    io::Write::write_all(&mut stream, &[head.as_bytes(), &body].concat())?;
    TcpStream::from_std(stream)
}

/// Closing a connection with unread bytes would reset it, and could lose what was written to it.
async fn wait_for_end(mut stream: TcpStream) -> io::Result<u64> {
    stream.shutdown().await?;
    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
}

/// A connection that fails once its client has all but stopped reading.
struct PacedStream {
    stream: TcpStream,
    /// It runs while a response is held up.
    pace: Option<Pace>,
    alarm: Pin<Box<Sleep>>,
}

impl PacedStream {
    fn new(stream: TcpStream) -> Self {
        Self { stream, pace: None, alarm: Box::pin(sleep(PATIENCE)) }
    }
}

impl AsyncRead for PacedStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for PacedStream {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if let Poll::Ready(count) =
            Pin::new(&mut self.stream).poll_write_vectored(context, slices)?
        {
            if let Some(pace) = &mut self.pace {
                pace.add(count);
            }
            return Poll::Ready(Ok(count));
        }
        let silence = self.pace.get_or_insert_with(Pace::new).silence();
        self.alarm.as_mut().reset(Instant::now() + PATIENCE.saturating_sub(silence));
        ready!(self.alarm.as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    /// It is called once all that was due has been written.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.pace = None;
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
