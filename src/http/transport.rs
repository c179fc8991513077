//! The transport to a server behind a URL.

use std::io::{self, Read};
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Instant;

use ureq::http::Response;
use ureq::http::header::{CONTENT_LENGTH, EXPECT};
use ureq::{Agent, Body, SendBody};

use super::remote::accepted;
use super::{FRAMES, QUERY_ROUTE, Remote};
use crate::Refusal;
use crate::session::{Exchange, Outgoing, Transport};

/// A larger query is made while it is sent, and only once the server has agreed to take it.
const SMALL_QUERY_BYTES: usize = 1 << 20;

/// Sends each query as `POST /v1/query`, over a connection that stays open. [`Remote::transport`]
/// makes one.
#[derive(Debug)]
pub struct HttpTransport {
    remote: Remote,
    /// To the thread that does the exchanges, while there is one.
    exchanges: Option<Sender<Exchange>>,
}

impl HttpTransport {
    pub(super) fn new(remote: Remote) -> Self {
        Self { remote, exchanges: None }
    }

    fn start_thread(&self) -> io::Result<Sender<Exchange>> {
        let (sender, exchanges) = mpsc::channel();
        let remote = self.remote.clone();
        let agent = remote.agent();
        thread::Builder::new().spawn(move || {
            for exchange in exchanges {
                carry(exchange, &remote, &agent);
            }
        })?;
        Ok(sender)
    }
}

impl Transport for HttpTransport {
    fn send(&mut self, exchange: Exchange) -> io::Result<()> {
        let exchanges = match self.exchanges.take() {
            Some(exchanges) => exchanges,
            None => self.start_thread()?,
        };
        // If the thread has died, the exchange is dropped, and so fails.
        let _ = exchanges.send(exchange);
        self.exchanges = Some(exchanges);
        Ok(())
    }

    fn is_stream(&self) -> bool {
        false
    }

    fn close(&mut self, _deadline: Instant) -> Option<Refusal> {
        if self.exchanges.take().is_some() {
            self.remote.disconnect();
        }
        None
    }
}

impl Drop for HttpTransport {
    fn drop(&mut self) {
        self.close(Instant::now());
    }
}

fn carry(exchange: Exchange, remote: &Remote, agent: &Agent) {
    let body = match accepted(post(exchange.query(), remote, agent)) {
        Ok(body) => body,
        Err(failure) => return exchange.fail(failure),
    };
    let mut reader = body.into_reader();
    if exchange.read_response(&mut reader) {
        // Finding the end frees the connection for the next query. If more follows, it is closed.
        let _ = reader.read(&mut [0]);
    }
}

fn post(query: &Outgoing, remote: &Remote, agent: &Agent) -> Result<Response<Body>, ureq::Error> {
    let len = query.byte_count();
    let request = remote.logged_in(agent.post(remote.address_of(QUERY_ROUTE))).content_type(FRAMES);
    if len <= SMALL_QUERY_BYTES {
        let mut bytes = Vec::with_capacity(len);
        query.write_to(&mut bytes).map_err(io::Error::other)?;
        return request.send(&bytes);
    }

    let (reader, writer) = io::pipe()?;
    let query = query.clone();
    // If the query cannot be written whole, the request fails as too short.
    thread::Builder::new().spawn(move || query.write_to(writer))?;
    let request = request.header(CONTENT_LENGTH, len).header(EXPECT, "100-continue");
    request.send(SendBody::from_owned_reader(reader))
}
