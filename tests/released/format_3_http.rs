//! The module `http` as it came with format 3, with every signature. Never edit this file.

use std::fmt::{Debug, Display};
use std::io;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use privmul::http::{
    Choice, Directory, HttpError, HttpTransport, ListenHooks, ListenOptions, Listener, Remote,
    RemoteOptions, ServerUrl, Stopper,
};
use privmul::session::Transport;
use privmul::{
    Cancel, ErrorKind, FileProblem, Id, Library, Limit, Options, Result, SecretKey, Served,
    ShardFolder,
};

use crate::AutoTraits;

/// A program's own type, with only the methods that the traits require.
struct Foreign;

fn choice() {
    implements!(Choice: Debug + Send + Sync + Unpin);

    let _: fn(Choice) -> Library = |value| value.library;
    let _: fn(Choice) -> Option<Id> = |value| value.passed_over;
    let _: fn(Choice) -> Option<io::Error> = |value| value.cache_error;
}

fn directory() {
    implements!(Directory: Clone + Debug + Send + Sync + Unpin);

    let _: usize = Directory::MOST_VERSIONS;
    let _: fn(Options) -> Directory = Directory::new;
    let _: fn(Directory, Option<String>) -> Directory = Directory::named;
    let _: fn(Directory, Option<Id>) -> Directory = Directory::pinned;
    let _: fn(Directory, Option<Duration>) -> Directory = Directory::with_timeout;
    let _: fn(Directory, Option<PathBuf>) -> Directory = Directory::with_cache;
    let _: fn(Directory, Option<SecretKey>) -> Directory = Directory::with_key;
    let _: fn(Directory, Cancel) -> Directory = Directory::with_cancel;
    let _: fn() -> Option<PathBuf> = Directory::usual_cache;
    let _: fn(&mut Directory, usize, Remote) -> Result<()> = Directory::add_server;
    let _: fn(&mut Directory) = Directory::add_server_without_url;
    let _: fn(&Directory, &dyn Fn(&Library) -> Option<usize>) -> Result<Choice> = Directory::choose;
    let _: fn(&Directory, Id, &dyn Fn(&Library) -> Option<usize>) -> Result<Option<Choice>> =
        Directory::choose_again;
    let _: fn(&Directory, Id) -> Result<Choice> = Directory::fetch;
}

fn error_kind() {
    let _: fn(HttpError) -> ErrorKind = ErrorKind::Http;
}

fn http_error() {
    implements!(HttpError: std::error::Error + Send + Sync + Unpin);

    let _ = |address: String, cause: io::Error| HttpError::Listen { address, cause };
    let _: fn(&'static str) -> HttpError = HttpError::BadUrl;
    let _ = |url: String| HttpError::PlainHttp { url };
    let _ =
        |url: String, first: usize, second: usize| HttpError::RepeatedUrl { url, first, second };
    let _: fn(String) -> HttpError = HttpError::NoRoots;
    let _ = |variable: &'static str| HttpError::BadProxy { variable };
    let _ = |urls: usize, needed: usize| HttpError::TooFewUrls { urls, needed };
    let _ = |name: Option<String>, needed: usize, accounts: Vec<(usize, String)>| {
        HttpError::NoAgreement { name, needed, accounts }
    };
    let _ = |names: Vec<String>| HttpError::SeveralLibraries { names };
    let _ =
        |library: Id, accounts: Vec<(usize, String)>| HttpError::NoManifest { library, accounts };

    let _: fn(&HttpError) -> &[(usize, String)] = HttpError::accounts;
}

fn http_transport() {
    implements!(HttpTransport: Debug + Transport + Send + Sync + Unpin);
}

fn listen_hooks<T: ListenHooks>() {
    let _: fn(&T, &Served) = T::served;
    let _: fn(&T, &FileProblem) = T::file_problem;
}

impl ListenHooks for Foreign {}

fn listen_options() {
    implements!(ListenOptions: Clone + Debug + Default + AutoTraits);

    let _: fn(ListenOptions) -> usize = |value| value.max_queue;
    let _: fn(ListenOptions) -> usize = |value| value.max_connections;
    let _: fn(ListenOptions) -> usize = |value| value.max_memory;

    let _: fn(ListenOptions, Limit, u128) -> ListenOptions = ListenOptions::with_limit;
}

fn listener() {
    implements!(Listener: Debug + Send + Sync + Unpin);

    let _: fn(&str, ShardFolder, ListenOptions) -> Result<Listener> = Listener::bind;
    let _: fn(&Listener) -> String = Listener::url;
    let _: fn(&Listener) -> Stopper = Listener::stopper;
    let _: fn(Listener) -> Result<()> = Listener::run;
}

fn listener_with_hooks(value: Listener, hooks: impl ListenHooks + 'static) -> Listener {
    Listener::with_hooks(value, hooks)
}

fn remote() {
    implements!(Remote: Clone + Debug + Send + Sync + Unpin);

    let _: fn(ServerUrl, RemoteOptions) -> Result<Remote> = Remote::new;
    let _: fn(&Remote) -> &ServerUrl = Remote::url;
    let _: fn(&Remote) -> HttpTransport = Remote::transport;
}

fn remote_options() {
    implements!(RemoteOptions: Copy + Debug + Default + AutoTraits);

    let _: fn(RemoteOptions) -> bool = |value| value.allow_plain_http;
}

fn server_url() {
    implements!(ServerUrl: Clone + Debug + Display + FromStr + AutoTraits);

    let _: fn(&str) -> bool = ServerUrl::is_meant;
    let _: fn(&ServerUrl) -> &str = ServerUrl::machine;
}

fn stopper() {
    implements!(Stopper: Clone + Debug + AutoTraits);

    let _: fn(&Stopper) = Stopper::stop;
}
