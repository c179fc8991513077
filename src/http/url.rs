//! A server's URL, with any password kept out of sight.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use percent_encoding::percent_decode_str;
use ureq::http::Uri;

use super::HttpError;
use crate::Error;

/// Where a server is: `https://HOST[:PORT][/PATH]`, or the same with `http`.
///
/// A `user:password@` before the host is sent as basic authentication, and is never displayed.
#[derive(Clone)]
pub struct ServerUrl {
    is_encrypted: bool,
    /// In lower case. An IPv6 address has its brackets.
    host: String,
    port: u16,
    /// Empty, or with a slash at its start and none at its end.
    path: String,
    /// The value of the `Authorization` header.
    authorization: Option<String>,
}

impl ServerUrl {
    /// Whether a text is meant as a URL, and so is no command.
    pub fn is_meant(text: &str) -> bool {
        let scheme = text.split_once("://").map_or("", |(scheme, _)| scheme);
        scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https")
    }

    /// The machine that it names. All names for this machine's loopback give `localhost`.
    pub fn machine(&self) -> &str {
        if self.is_loopback() { "localhost" } else { self.host.trim_end_matches('.') }
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.is_encrypted
    }

    pub(super) fn is_loopback(&self) -> bool {
        self.host == "localhost" || self.address().is_some_and(|address| address.is_loopback())
    }

    /// The host, if it is an address and no name.
    fn address(&self) -> Option<IpAddr> {
        self.host
            .trim_matches(['[', ']'])
            .parse()
            .ok()
            .map(|address: IpAddr| address.to_canonical())
    }

    /// Whether the two lead to one server, whoever logs in to it.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        let is_same_host = match self.address().zip(other.address()) {
            Some((own, other)) => own == other,
            None => self.machine() == other.machine(),
        };
        is_same_host && self.port == other.port && self.path == other.path
    }

    pub(super) fn authorization(&self) -> Option<&str> {
        self.authorization.as_deref()
    }
}

fn default_port(is_encrypted: bool) -> u16 {
    if is_encrypted { 443 } else { 80 }
}

impl FromStr for ServerUrl {
    type Err = Error;

    /// No error quotes the text, since a password may be anywhere in one that is malformed.
    fn from_str(text: &str) -> Result<Self, Error> {
        let refuse = |reason| Err(HttpError::BadUrl(reason).into());
        let Some((scheme, rest)) = text.split_once("://").filter(|_| Self::is_meant(text)) else {
            return refuse("it must start with https:// or http://");
        };
        if rest.contains(char::is_whitespace) || rest.contains(['?', '#']) {
            return refuse("it has a space, a ? or a #, which in a password are %20, %3F and %23");
        }
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        if path.contains('@') {
            return refuse("it has an @ after a /, which in a password is %2F");
        }
        let (login, place) = match authority.rsplit_once('@') {
            Some((login, place)) => (Some(login), place),
            None => (None, authority),
        };

        let Ok(uri) = format!("http://{place}{path}").parse::<Uri>() else {
            return refuse("its host or its path is missing, or has a character that URLs forbid");
        };
        let Some(host) = uri.host().filter(|host| !host.is_empty()) else {
            return refuse("it has no host");
        };
        let is_encrypted = scheme.eq_ignore_ascii_case("https");
        let port = match uri.port_u16() {
            Some(port) if port > 0 => port,
            None if place == host => default_port(is_encrypted),
            _ => return refuse("its port is not a number from 1 to 65535"),
        };
        Ok(Self {
            is_encrypted,
            host: host.to_ascii_lowercase(),
            port,
            path: path.trim_end_matches('/').to_owned(),
            authorization: login.map(basic_authorization),
        })
    }
}

fn basic_authorization(login: &str) -> String {
    let mut bytes: Vec<u8> = percent_decode_str(login).collect();
    if !login.contains(':') {
        bytes.push(b':');
    }
    format!("Basic {}", BASE64_STANDARD.encode(bytes))
}

impl fmt::Display for ServerUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.is_encrypted { "https" } else { "http" };
        write!(f, "{scheme}://{}", self.host)?;
        if self.port != default_port(self.is_encrypted) {
            write!(f, ":{}", self.port)?;
        }
        f.write_str(&self.path)
    }
}

impl fmt::Debug for ServerUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ServerUrl({self})")
    }
}

#[cfg(test)]
mod tests {
    use super::ServerUrl;

    fn url(text: &str) -> ServerUrl {
        text.parse().unwrap()
    }

    #[test]
    fn a_password_is_sent_decoded_and_is_never_shown() {
        let parsed = url("HTTPS://ann:p%40ss@w0rd@A.example:443/pm/");
        assert_eq!(
            format!("{parsed} {parsed:?}"),
            "https://a.example/pm ServerUrl(https://a.example/pm)"
        );
        assert_eq!(parsed.authorization(), Some("Basic YW5uOnBAc3NAdzByZA=="));

        let malformed =
            ["https://a:s3/cret@b", "https://a:s3cret", "https://a:s3#cret@b", "a:s3cret@b"];
        for text in malformed {
            assert!(!text.parse::<ServerUrl>().unwrap_err().to_string().contains("s3"), "{text}");
        }
    }

    #[test]
    fn only_this_machine_counts_as_the_loopback() {
        for text in
            ["http://localhost:1", "http://127.3.2.1", "http://[::1]:8", "http://a@127.0.0.1"]
        {
            assert!(url(text).is_loopback(), "{text}");
        }
        for text in ["http://127.0.0.1.example", "http://localhost@a.example", "http://[::2]"] {
            assert!(!url(text).is_loopback(), "{text}");
        }
    }

    #[test]
    fn one_server_is_known_under_other_spellings() {
        assert!(url("https://a.example").is_same_as(&url("https://ann:x@A.example.:443/")));
        assert!(url("http://localhost:8").is_same_as(&url("http://127.0.0.1:8")));
        assert!(url("http://[::ffff:127.0.0.1]:8").is_same_as(&url("http://127.0.0.1:8")));
        assert!(!url("http://127.0.0.2:8").is_same_as(&url("http://127.0.0.1:8")));
        assert!(!url("https://a.example/1").is_same_as(&url("https://a.example/2")));
    }
}
