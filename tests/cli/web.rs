//! Real servers on the loopback, mock ones, and a plain HTTP client.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::sandbox::Sandbox;

/// A request or a response.
#[derive(Clone)]
pub struct Message {
    pub head: String,
    pub body: Vec<u8>,
}

impl Message {
    /// `None` if the connection ends first.
    pub fn read(input: &mut impl BufRead) -> Option<Self> {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            input.read_line(&mut head).ok().filter(|&count| count > 0)?;
        }
        let mut message = Self { head, body: Vec::new() };
        message.body = vec![0; message.header("content-length").parse().unwrap_or(0)];
        input.read_exact(&mut message.body).ok()?;
        Some(message)
    }

    pub fn header(&self, name: &str) -> &str {
        let mut fields = self.head.lines().filter_map(|line| line.split_once(": "));
        fields.find(|(found, _)| found.eq_ignore_ascii_case(name)).map_or("", |(_, value)| value)
    }

    /// A request's path, or a response's status.
    pub fn subject(&self) -> &str {
        self.head.split(' ').nth(1).unwrap()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        [self.head.as_bytes(), &self.body].concat()
    }
}

pub fn response(status: &str, headers: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
    let body = body.as_ref();
    let head = format!("HTTP/1.1 {status}\r\n{headers}Content-Length: {}\r\n\r\n", body.len());
    [head.as_bytes(), body].concat()
}

pub fn post(body: &[u8]) -> Vec<u8> {
    let head =
        format!("POST /v1/query HTTP/1.1\r\nHost: x\r\nContent-Length: {}\r\n\r\n", body.len());
    [head.as_bytes(), body].concat()
}

/// Opens a connection, and sends these bytes on it.
pub fn send(url: &str, bytes: &[u8]) -> BufReader<TcpStream> {
    let mut stream = TcpStream::connect(url.trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(100))).unwrap();
    stream.write_all(bytes).unwrap();
    BufReader::new(stream)
}

pub fn ask(url: &str, request: &[u8]) -> Message {
    Message::read(&mut send(url, request)).unwrap()
}

#[track_caller]
pub fn wait_until(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(100), "it never came about");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// `serve-compute --listen`, which is killed when this is dropped.
pub struct Listening {
    child: Child,
    pub url: String,
}

impl Listening {
    pub fn start(sandbox: &Sandbox, arguments: &str) -> Self {
        Self::at(sandbox, "127.0.0.1:0", arguments)
    }

    pub fn at(sandbox: &Sandbox, address: &str, arguments: &str) -> Self {
        Self::by(sandbox, &format!("privmul serve-compute --listen {address} {arguments}"))
    }

    pub fn by(sandbox: &Sandbox, command: &str) -> Self {
        let mut shell = sandbox.command("sh");
        let mut child =
            shell.args(["-c", &format!("exec {command}")]).stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut line).unwrap();
        assert!(line.starts_with("http://127.0.0.1:"), "{line:?}");
        Self { child, url: line.trim_end().to_owned() }
    }

    /// One for each shard of a library, from a folder `I/NAME` that is laid out as by `deploy.sh`.
    pub fn all(sandbox: &Sandbox, library: &str, count: usize) -> Vec<Self> {
        let start = |server| {
            let folder = format!("{server}/{library}");
            sandbox.ok(&format!("mkdir -p {folder}; cp {library}/server-{server}.shard {folder}"));
            Self::start(sandbox, &format!("{folder} --log {server}.log"))
        };
        (1..=count).map(start).collect()
    }

    pub fn get(&self, path: &str) -> Message {
        ask(&self.url, format!("GET {path} HTTP/1.1\r\nHost: x\r\n\r\n").as_bytes())
    }

    pub fn post(&self, body: &[u8]) -> Message {
        ask(&self.url, &post(body))
    }

    pub fn metric(&self, name: &str) -> f64 {
        let text = String::from_utf8(self.get("/metrics").body).unwrap();
        let value = text.lines().find_map(|line| line.strip_prefix(&format!("privmul_{name} ")));
        value.unwrap().parse().unwrap()
    }

    pub fn count(&self, outcome: &str) -> f64 {
        self.metric(&format!("queries_total{{outcome=\"{outcome}\"}}"))
    }

    pub fn terminate(&self) {
        let kill = format!("kill -TERM {}", self.child.id());
        assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub fn wait(mut self) -> ExitStatus {
        self.child.wait().unwrap()
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

/// A server that does with each request whatever its closure does.
pub struct Mock {
    pub url: String,
    /// Each request, with the number of its connection.
    requests: Arc<Mutex<Vec<(usize, Message)>>>,
}

impl Mock {
    pub fn start(act: impl Fn(&Message, &mut TcpStream) + Send + Sync + 'static) -> Self {
        let socket = TcpListener::bind("127.0.0.1:0").unwrap();
        let mock = Self {
            url: format!("http://{}", socket.local_addr().unwrap()),
            requests: Arc::default(),
        };
        let requests = mock.requests.clone();
        let act = Arc::new(act);
        std::thread::spawn(move || {
            for (connection, stream) in socket.incoming().enumerate() {
                let requests = requests.clone();
                let act = act.clone();
                std::thread::spawn(move || {
                    let mut input = BufReader::new(stream.unwrap());
                    while let Some(request) = Message::read(&mut input) {
                        requests.lock().unwrap().push((connection, request.clone()));
                        act(&request, input.get_mut());
                    }
                });
            }
        });
        mock
    }

    /// It passes on to a real server the requests that `answer` has no bytes for.
    pub fn before(
        server: &Listening,
        answer: impl Fn(&Message) -> Option<Vec<u8>> + Send + Sync + 'static,
    ) -> Self {
        let url = server.url.clone();
        Self::start(move |request, stream| {
            let bytes =
                answer(request).unwrap_or_else(|| ask(&url, &request.to_bytes()).to_bytes());
            // The client may have had enough from others.
            let _ = stream.write_all(&bytes);
        })
    }

    /// It answers everything with the status 200, and bytes without end.
    pub fn endless() -> Self {
        Self::start(|_, stream| {
            let mut bytes = b"HTTP/1.1 200 OK\r\n\r\n".chain(std::io::repeat(b' '));
            std::io::copy(&mut bytes, stream).unwrap_err();
        })
    }

    pub fn requests(&self) -> Vec<(usize, Message)> {
        self.requests.lock().unwrap().clone()
    }

    pub fn queries(&self) -> Vec<Vec<u8>> {
        let requests = self.requests().into_iter().map(|(_, request)| request);
        requests
            .filter(|request| request.head.starts_with("POST"))
            .map(|query| query.body)
            .collect()
    }
}

/// `--server` for each.
pub fn flags<'a>(urls: impl IntoIterator<Item = &'a String>) -> String {
    urls.into_iter().map(|url| format!(" --server {url}")).collect()
}

pub fn flags_for(servers: &[Listening]) -> String {
    flags(servers.iter().map(|server| &server.url))
}
