//! A server behind a URL.
//!
//! One thread speaks to all the `connections`, and sorts requests by their `routes`. A `query` is read
//! within the `memory` that is left, and waits in the `queue`, whose thread answers those that can
//! share a pass together.

mod connections;
mod memory;
mod metrics;
mod query;
mod queue;
mod routes;

use std::fmt;
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use tokio::net::TcpSocket;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;

use super::HttpError;
use crate::{FileProblem, Limit, Refusal, Result, Served, Server, ShardFolder};
use memory::Budget;
use metrics::Metrics;
use queue::Queue;

/// What a client is told when the queue, the memory or the connections are used up.
const BUSY: Refusal = Refusal::Busy { retry_after: Duration::from_secs(1) };
/// The connections that the system holds until they are accepted.
const BACKLOG: u32 = 1024;

/// What a [`Listener`] allows its clients. The defaults suit strangers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ListenOptions {
    /// The requests that may wait while others are answered; by default 256.
    pub max_queue: usize,
    /// The connections that may be open; by default 1024. Each takes a file descriptor.
    pub max_connections: usize,
    /// The bytes that all queries and responses together may take; by default 1 GiB.
    pub max_memory: usize,
    limits: Vec<(Limit, u128)>,
}

impl Default for ListenOptions {
    fn default() -> Self {
        let limits = vec![
            (Limit::QueryBytes, 64 << 20),
            (Limit::ResponseBytes, 64 << 20),
            (Limit::Work, 100_000_000_000),
        ];
        Self { max_queue: 256, max_connections: 1024, max_memory: 1 << 30, limits }
    }
}

impl ListenOptions {
    /// Sets a limit on one request, in place of its default. Those are 64 MiB for the query and for
    /// the response, and 10¹¹ multiply-adds.
    #[must_use]
    pub fn with_limit(mut self, limit: Limit, most: u128) -> Self {
        self.limits.retain(|(set, _)| *set != limit);
        self.limits.push((limit, most));
        self
    }
}

/// What the program that runs a [`Listener`] hears of it. No call may take long.
pub trait ListenHooks: Send + Sync {
    /// Hears what became of each frame, and of each request that was refused before one was read.
    fn served(&self, _served: &Served) {}

    /// Hears once of each file that cannot be served from.
    fn file_problem(&self, _problem: &FileProblem) {}
}

impl ListenHooks for () {}

/// Answers queries over HTTP, from shards that it keeps up with the disk.
pub struct Listener {
    runtime: Runtime,
    socket: TcpListener,
    address: SocketAddr,
    shards: ShardFolder,
    options: ListenOptions,
    hooks: Box<dyn ListenHooks>,
    stopper: Stopper,
}

/// Stops a [`Listener`], from any thread. Its clones are the same.
#[derive(Clone, Debug)]
pub struct Stopper(watch::Sender<bool>);

impl Stopper {
    /// The listener takes no further request, finishes those that it has, and then returns.
    pub fn stop(&self) {
        self.0.send_replace(true);
    }

    fn is_stopping(&self) -> bool {
        *self.0.borrow()
    }

    async fn wait(&self) {
        // It fails only without a sender, and this is one.
        let _ = self.0.subscribe().wait_for(|&is_stopping| is_stopping).await;
    }
}

/// What all the connections share.
struct Service {
    /// It has the limits, and no shards.
    server: Server<'static>,
    shards: Mutex<ShardFolder>,
    queue: Queue,
    budget: Arc<Budget>,
    metrics: Metrics,
    hooks: Box<dyn ListenHooks>,
    stopper: Stopper,
}

impl Service {
    /// The shards as they are on the disk now.
    fn fresh_shards(&self) -> MutexGuard<'_, ShardFolder> {
        let mut shards = self.shards.lock().unwrap_or_else(PoisonError::into_inner);
        for problem in shards.refresh() {
            self.hooks.file_problem(&problem);
        }
        shards
    }

    fn log(&self, served: &Served) {
        self.metrics.count(served);
        self.hooks.served(served);
    }

    /// Does work that reads files or whole queries, off the thread that speaks to the clients.
    async fn aside<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let service = self.clone();
        tokio::task::spawn_blocking(move || work(&service)).await.map_err(|_| Refusal::Failed)
    }
}

impl Listener {
    /// Takes an address such as `127.0.0.1:8080`, where port 0 is any free one. Clients can connect
    /// from now on, and are answered once it runs.
    pub fn bind(address: &str, shards: ShardFolder, options: ListenOptions) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().max_blocking_threads(2).build()?;
        let socket = {
            let _entered = runtime.enter();
            open_socket(address)
                .map_err(|cause| HttpError::Listen { address: address.into(), cause })?
        };
        Ok(Self {
            runtime,
            address: socket.local_addr()?,
            socket,
            shards,
            options,
            hooks: Box::new(()),
            stopper: Stopper(watch::Sender::new(false)),
        })
    }

    /// Lets these hooks hear of its work.
    #[must_use]
    pub fn with_hooks(self, hooks: impl ListenHooks + 'static) -> Self {
        Self { hooks: Box::new(hooks), ..self }
    }

    /// Where it listens, as in `http://127.0.0.1:8080`.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The switch that ends [`Listener::run`].
    pub fn stopper(&self) -> Stopper {
        self.stopper.clone()
    }

    /// Serves until it is stopped. The arithmetic is done in rayon's global pool, so do not call it
    /// from a thread of that.
    pub fn run(self) -> Result<()> {
        let Self { runtime, socket, shards, options, hooks, stopper, .. } = self;
        let mut server = Server::new([]);
        for &(limit, most) in &options.limits {
            server = server.with_limit(limit, most);
        }
        let service = Arc::new(Service {
            queue: Queue::new(options.max_queue, server.limit(Limit::Work)),
            server,
            shards: Mutex::new(shards),
            budget: Budget::new(options.max_memory),
            metrics: Metrics::new(),
            hooks,
            stopper,
        });

        thread::scope(|scope| {
            thread::Builder::new().spawn_scoped(scope, || service.queue.work(&service.metrics))?;
            let served =
                runtime.block_on(connections::serve(socket, options.max_connections, &service));
            service.queue.close();
            Ok(served?)
        })
    }
}

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Listener").field("address", &self.address).finish_non_exhaustive()
    }
}

fn open_socket(address: &str) -> std::io::Result<TcpListener> {
    // A name such as `localhost` may have both kinds of address, and IPv4 is the surer to work.
    let address = address.to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6);
    let address = address.ok_or(std::io::ErrorKind::AddrNotAvailable)?;
    let socket = if address.is_ipv6() { TcpSocket::new_v6()? } else { TcpSocket::new_v4()? };
    // Without this, a restart has to wait for the last run's connections to expire.
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)?.into_std()
}
