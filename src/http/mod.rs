//! Servers behind a URL.
//!
//! A [`Listener`] answers queries from a [`ShardFolder`](crate::ShardFolder) over plain HTTP/1.1, for a
//! proxy that adds TLS. A [`Remote`] is a client's way to one such server, and gives the
//! [`Transport`](crate::session::Transport) for a session. A [`Directory`] asks the servers which
//! library they hold, in a way that a liar cannot steer.
//!
//! ```
//! use privmul::http::{Directory, ListenOptions, Listener, Remote, RemoteOptions};
//! use privmul::session::{Session, SessionOptions};
//! use privmul::{Array, Options, ShardFolder, Store, StoreOptions, shard_file};
//!
//! # let scratch = tempfile::tempdir()?;
//! # let path = scratch.path().join("models");
//! # std::fs::create_dir(&path)?;
//! # let models = [("weights", Array::from_rows(&[[2.0, -0.5], [0.0, 3.0]])?)];
//! # for shard in Store::new(StoreOptions::new(3, 1))?.in_memory(&models)?.1 {
//! #     std::fs::write(path.join(shard_file(shard.server())), privmul::Message::to_bytes(&shard))?;
//! # }
//! let options = Options::default().check(true);
//! let mut directory = Directory::new(options);
//! let mut session = Session::new(SessionOptions::default());
//! for server in 1..=3 {
//!     let shards = ShardFolder::open(&[path.join(shard_file(server))], |_| {})?;
//!     let listener = Listener::bind("127.0.0.1:0", shards, ListenOptions::default())?;
//!     let remote = Remote::new(listener.url().parse()?, RemoteOptions::default())?;
//!     std::thread::spawn(move || listener.run());
//!
//!     session.add_server(server, remote.transport());
//!     directory.add_server(server, remote)?;
//! }
//!
//! let library = directory.choose(&|_| Some(3))?.library;
//! let secret = Array::from_rows(&[[5.0, -7.0]])?;
//! let verdict = session.ask(library.request(0, options).own(&secret)?)?;
//! assert_eq!(verdict.product()?.array().to_rows(), [[10.0, -23.5]]);
//! # Ok::<(), privmul::Error>(())
//! ```

mod cache;
mod directory;
mod error;
mod listener;
mod listing;
mod problem;
mod remote;
mod requests;
mod transport;
mod url;
mod vote;

pub use directory::{Choice, Directory};
pub use error::HttpError;
pub use listener::{ListenHooks, ListenOptions, Listener, Stopper};
pub use remote::{Remote, RemoteOptions};
pub use transport::HttpTransport;
pub use url::ServerUrl;

const QUERY_ROUTE: &str = "/v1/query";
const LIBRARIES_ROUTE: &str = "/v1/libraries";
/// The content type of frames.
const FRAMES: &str = "application/octet-stream";
