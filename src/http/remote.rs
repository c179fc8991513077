//! A client's connections to one URL, and the rules for them.

use std::fmt;
use std::io::{self, Read};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, SystemTime};

use ureq::config::Config;
use ureq::http::header::{AUTHORIZATION, RETRY_AFTER};
use ureq::http::{Response, StatusCode, Uri};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{DefaultConnector, NextTimeout};
use ureq::{Agent, Body, Proxy, RequestBuilder};

use super::problem::Problem;
use super::{HttpError, HttpTransport, ServerUrl};
use crate::library::folder::files::in_plain_words;
use crate::session::{Failure, HOPELESS};
use crate::{Cancel, Refusal, Result};

const CONNECT_WITHIN: Duration = Duration::from_secs(15);
/// A little less than a server keeps an idle connection.
const IDLE_FOR: Duration = Duration::from_secs(25);
/// No more is read of a refusal.
const LONGEST_PROBLEM: u64 = 1 << 14;
/// For a server that says that it has too many requests, and not for how long.
const USUAL_PAUSE: Duration = Duration::from_secs(1);

/// What a client allows of a URL.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct RemoteOptions {
    /// Whether `http://` may leave this machine. Whoever reads those links then sees every share.
    pub allow_plain_http: bool,
}

/// A server behind a URL. Its clones share their connections.
///
/// It follows no redirect, which could send two shares to one host. For `https://` alone it uses the
/// proxy of `https_proxy` or `all_proxy`, unless `no_proxy` names the host. It trusts the system's
/// roots, or those of `SSL_CERT_FILE` and `SSL_CERT_DIR`.
#[derive(Clone)]
pub struct Remote {
    url: ServerUrl,
    options: RemoteOptions,
    config: Config,
    agent: Arc<Mutex<Agent>>,
}

impl Remote {
    /// Refuses a URL that would carry shares in the clear. It connects only when it is first used.
    pub fn new(url: ServerUrl, options: RemoteOptions) -> Result<Self> {
        let mut config = Config::builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .proxy(None)
            .user_agent("privmul")
            .timeout_connect(Some(CONNECT_WITHIN))
            .max_idle_age(IDLE_FOR);
        if url.is_encrypted() {
            config = config.tls_config(tls_config()?).proxy(proxy_for(&url)?);
        } else if !url.is_loopback() && !options.allow_plain_http {
            return Err(HttpError::PlainHttp { url: url.to_string() }.into());
        }
        let config = config.build();
        let agent = Arc::new(Mutex::new(new_agent(&url, options, &config)));
        Ok(Self { url, options, config, agent })
    }

    /// Where it is.
    pub fn url(&self) -> &ServerUrl {
        &self.url
    }

    /// The way for a [`Session`](crate::session::Session) to send it queries.
    pub fn transport(&self) -> HttpTransport {
        HttpTransport::new(self.clone())
    }

    fn lock(&self) -> MutexGuard<'_, Agent> {
        self.agent.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The present connections. Requests on them fail once [`Remote::disconnect`] has been called.
    pub(super) fn agent(&self) -> Agent {
        self.lock().clone()
    }

    /// Breaks off all requests, so that the server stops its work on them.
    pub(super) fn disconnect(&self) {
        let fresh = new_agent(&self.url, self.options, &self.config);
        std::mem::replace(&mut *self.lock(), fresh).shutdown();
    }

    pub(super) fn address_of(&self, route: &str) -> String {
        format!("{}{route}", self.url)
    }

    pub(super) fn logged_in<B>(&self, request: RequestBuilder<B>) -> RequestBuilder<B> {
        match self.url.authorization() {
            Some(value) => request.header(AUTHORIZATION, value),
            None => request,
        }
    }

    /// The document at a route, if it has at most `most` bytes.
    pub(super) fn get(
        &self,
        route: &str,
        most: usize,
        cancel: &Cancel,
    ) -> Result<Document, Failure> {
        let request = self.logged_in(self.agent().get(self.address_of(route)));
        let limits = request.config().timeout_recv_response(Some(HOPELESS));
        let body = accepted(limits.timeout_per_read(Some(HOPELESS)).build().call())?;
        if let Some(len) = body.content_length().filter(|&len| len > most as u64) {
            return Ok(Document::TooLong(Some(len as usize)));
        }

        let mut reader = body.into_reader();
        let mut document = Vec::new();
        let mut buffer = vec![0; 1 << 16];
        while !cancel.is_cancelled() {
            let count = reader.read(&mut buffer).map_err(|error| failure_of(error.into()))?;
            if count == 0 {
                return Ok(Document::Whole(document));
            } else if document.len() + count > most {
                return Ok(Document::TooLong(None));
            }
            document.extend(&buffer[..count]);
        }
        Err(Failure::NoResponse)
    }
}

pub(super) enum Document {
    Whole(Vec<u8>),
    /// With the length that was declared, if any was.
    TooLong(Option<usize>),
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote").field("url", &self.url).finish_non_exhaustive()
    }
}

/// The body of a response with the status 200, or else what went wrong.
pub(super) fn accepted(response: Result<Response<Body>, ureq::Error>) -> Result<Body, Failure> {
    let response = response.map_err(failure_of)?;
    let status = response.status();
    if status == StatusCode::OK {
        return Ok(response.into_body());
    } else if status.is_redirection() {
        return Err(Failure::Unexpected(format!(
            "it answered with HTTP {status}, and no redirect is followed, since it could send two \
             shares to one host; give the URL that it has moved to"
        )));
    }

    let pause =
        response.headers().get(RETRY_AFTER).and_then(|value| pause_in(value.to_str().ok()?));
    let problem = serde_json::from_reader(response.into_body().into_reader().take(LONGEST_PROBLEM));
    let busy = |retry_after| Failure::Refused(Refusal::Busy { retry_after });
    let said = format!("it answered with HTTP {status}");
    Err(match (status.as_u16(), pause, problem.ok().as_ref().and_then(Problem::refusal)) {
        (429 | 503, Some(pause), _) => busy(pause),
        (429, None, _) => busy(USUAL_PAUSE),
        (_, _, Some(refusal)) => Failure::Refused(refusal),
        (502..=504, ..) => Failure::Unreachable(said),
        (401 | 403, ..) => Failure::Unexpected(format!("{said}; check the URL's user:password@")),
        (404 | 405, ..) => Failure::Unexpected(format!("{said}; check the URL's path")),
        _ => Failure::Unexpected(said),
    })
}

/// The value of `Retry-After`: seconds, or a date.
fn pause_in(value: &str) -> Option<Duration> {
    if let Ok(seconds) = value.trim().parse() {
        return Some(Duration::from_secs(seconds));
    }
    let date = httpdate::parse_http_date(value).ok()?;
    Some(date.duration_since(SystemTime::now()).unwrap_or(USUAL_PAUSE))
}

fn failure_of(error: ureq::Error) -> Failure {
    let of_tls = |error: &rustls::Error| match error {
        rustls::Error::InvalidCertificate(_) => Failure::Unexpected(format!(
            "TLS failed: {error}; for a private authority, name its certificate in SSL_CERT_FILE"
        )),
        _ => Failure::Unexpected(format!("TLS failed: {error}; check that it speaks https")),
    };
    match error {
        ureq::Error::Rustls(error) => of_tls(&error),
        ureq::Error::Io(error) => match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(error) => of_tls(error),
            None => Failure::Unreachable(in_plain_words(&error)),
        },
        ureq::Error::Timeout(ureq::Timeout::Connect) => Failure::Silent(CONNECT_WITHIN),
        ureq::Error::Timeout(_) => Failure::Silent(HOPELESS),
        ureq::Error::Protocol(_) | ureq::Error::LargeResponseHeader(..) => {
            Failure::Unexpected("its answer is not sound HTTP".to_owned())
        }
        other => Failure::Unreachable(other.to_string()),
    }
}

fn new_agent(url: &ServerUrl, options: RemoteOptions, config: &Config) -> Agent {
    let needs_loopback = !url.is_encrypted() && !options.allow_plain_http;
    let resolver = OnceResolver { needs_loopback, found: OnceLock::new() };
    Agent::with_parts(config.clone(), DefaultConnector::new(), resolver)
}

/// Looks a host up once, and not for each request on a connection that is open.
#[derive(Debug)]
struct OnceResolver {
    /// Whether the name must lead to this machine, as `localhost` need not.
    needs_loopback: bool,
    found: OnceLock<(String, ResolvedSocketAddrs)>,
}

impl Resolver for OnceResolver {
    fn resolve(
        &self,
        uri: &Uri,
        config: &Config,
        timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, ureq::Error> {
        let place = uri.authority().map(ToString::to_string).unwrap_or_default();
        if let Some((_, addresses)) = self.found.get().filter(|(known, _)| *known == place) {
            return Ok(addresses.clone());
        }
        let addresses = DefaultResolver::default().resolve(uri, config, timeout)?;
        let is_loopback = addresses.iter().all(|address| address.ip().to_canonical().is_loopback());
        if self.needs_loopback && !is_loopback {
            return Err(io::Error::other("its name leads away from this machine").into());
        }
        self.found.get_or_init(|| (place, addresses.clone()));
        Ok(addresses)
    }
}

fn tls_config() -> Result<TlsConfig, HttpError> {
    static ROOTS: LazyLock<Result<RootCerts, String>> = LazyLock::new(|| {
        let found = rustls_native_certs::load_native_certs();
        if found.certs.is_empty() {
            let cause = found.errors.first().map(ToString::to_string);
            return Err(cause.unwrap_or_else(|| "the list is empty".to_owned()));
        }
        Ok(found.certs.iter().map(|der| Certificate::from_der(der).to_owned()).into())
    });
    let roots = ROOTS.clone().map_err(HttpError::NoRoots)?;
    #[allow(deprecated, reason = "it lacks post-quantum key exchange, as the threat model says")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    Ok(TlsConfig::builder().root_certs(roots).unversioned_rustls_crypto_provider(provider).build())
}

/// A proxy that cannot be used is an error, since going round it would show the client's address.
fn proxy_for(url: &ServerUrl) -> Result<Option<Proxy>, HttpError> {
    let value_of = |variable| {
        let value = std::env::var(variable).ok().filter(|value| !value.is_empty())?;
        Some((variable, value))
    };
    let variables = ["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"];
    let Some((variable, value)) = variables.into_iter().find_map(value_of) else { return Ok(None) };
    let proxy = Proxy::new(&value).map_err(|_| HttpError::BadProxy { variable })?;

    // Only a proxy that ureq itself takes from the environment knows of `no_proxy`.
    let with_exceptions = Proxy::try_from_env().zip(url.to_string().parse::<Uri>().ok());
    let is_exempt = with_exceptions.is_some_and(|(proxy, uri)| proxy.is_no_proxy(&uri));
    Ok(if is_exempt { None } else { Some(proxy) })
}
