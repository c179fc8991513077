//! The deployment guide's nginx configuration and systemd unit, on the loopback.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::process::Child;

use crate::sandbox::{PRIVMUL, ROOT, Sandbox, scattered};
use crate::searching::indexed;
use crate::web::{Listening, Mock, flags, wait_until};

/// A server as the guide sets it up.
struct Host {
    nginx: Child,
    server: Option<Listening>,
    url: String,
}

impl Drop for Host {
    fn drop(&mut self) {
        self.nginx.kill().unwrap();
        self.nginx.wait().unwrap();
    }
}

const CERTIFICATES: &str = "
    new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1'
    $new -subj /CN=authority -keyout authority.key -out authority.pem
    $new -subj /CN=server -CA authority.pem -CAkey authority.key -keyout privkey.pem -out fullchain.pem \
      -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";

impl Host {
    fn start(sandbox: &Sandbox, number: usize) -> Self {
        sandbox.ok(&format!(
            "mkdir -p {number}/privmul; cp idx/server-{number}.shard {number}/privmul"
        ));
        let unit = sandbox.text(&format!("{ROOT}/examples/privmul.service"));
        let command =
            unit.lines().find_map(|line| line.strip_prefix("ExecStart=/usr/local/bin/")).unwrap();
        let command = command
            .replace("/srv/", &format!("{number}/"))
            .replace("/var/log/privmul/", &format!("{number}/"))
            .replace(":8080", ":0");
        let server = Listening::by(sandbox, &command);

        let home = sandbox.path("").display().to_string();
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let site = sandbox
            .text(&format!("{ROOT}/examples/nginx.conf"))
            .replace("127.0.0.1:8080", server.url.trim_start_matches("http://"))
            .replace("listen 443", &format!("listen {address}"))
            .replace("/etc/letsencrypt/live/a.example", &home);
        let temporary: String = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};\n"))
            .concat();
        let main = "daemon off; master_process off; pid pid; events {}";
        sandbox.write(
            &format!("{number}/nginx.conf"),
            format!("{main}\nhttp {{\n{temporary}{site}}}\n"),
        );

        let prefix = format!("{home}/{number}");
        let arguments = ["-p", &prefix, "-c", "nginx.conf", "-e", "errors"];
        let mut nginx = sandbox.command("/usr/sbin/nginx").args(arguments).spawn().unwrap();
        wait_until(|| {
            assert!(
                nginx.try_wait().unwrap().is_none(),
                "{}",
                sandbox.text(&format!("{number}/errors"))
            );
            TcpStream::connect(address).is_ok()
        });
        Self { nginx, server: Some(server), url: format!("https://{address}") }
    }
}

fn hosts(sandbox: &Sandbox) -> Vec<Host> {
    sandbox.ok(CERTIFICATES);
    (1..=4).map(|number| Host::start(sandbox, number)).collect()
}

const TRUSTING: &str =
    "export SSL_CERT_FILE=authority.pem CURL_CA_BUNDLE=authority.pem; unset SSL_CERT_DIR";

#[test]
#[ignore = "needs nginx, OpenSSL and curl"]
fn the_guides_set_up_serves_64_clients_over_tls() {
    let sandbox = indexed("-n 4 -k 1");
    let mut hosts = hosts(&sandbox);
    let urls = flags(hosts.iter().map(|host| &host.url));
    let search = format!("privmul search {urls} --matrix q.csv");
    let expected = sandbox.ok("privmul search --library idx --matrix q.csv | tee expected").out;

    sandbox.fails(3, &search).says("SSL_CERT_FILE");
    sandbox
        .fails(1, &format!("SSL_CERT_DIR= SSL_CERT_FILE=q.csv {search}"))
        .says("no certificate to trust");
    sandbox.ok(&format!(
        "{TRUSTING}; for i in $(seq 64); do {search} | cmp - expected & pids[i]=$!; done
         for pid in ${{pids[@]}}; do wait $pid; done"
    ));

    // curl stands in for serve-compute, and the metrics are not public.
    let url = &hosts[0].url;
    sandbox.ok("privmul store v.csv -n 4 -k 1 -o lib; for i in 1 2 3 4; do cp lib/server-$i.shard $i/privmul/lib.shard; done");
    sandbox.matrix("a.csv", 700, 400, scattered);
    sandbox.ok(&format!(
        "{TRUSTING}; ask --pick v --matrix a.csv; serve 1
         curl -sf --data-binary @q/server-1.query {url}/v1/query | cmp - r1; curl -sf {url}/health
         privmul run {urls} --library lib --pick v --matrix a.csv | cmp - <(product --pick v --matrix a.csv)"
    ));
    sandbox.fails(22, &format!("{TRUSTING}; curl -sf {url}/metrics"));

    sandbox.ok("rm ?/privmul/lib.shard");
    hosts[3].server = None;
    sandbox.ok(&format!("{TRUSTING}; {search}")).prints(&expected);
    hosts[2].server = None;
    sandbox.fails(3, &format!("{TRUSTING}; {search}")).says("HTTP 502");
}

#[test]
#[ignore = "needs nginx and OpenSSL"]
fn a_proxy_from_the_environment_carries_https_unless_the_host_is_exempt() {
    let sandbox = indexed("-n 4 -k 1");
    let hosts = hosts(&sandbox);
    let proxy = Mock::start(|request, client| {
        let mut server = TcpStream::connect(request.subject()).unwrap();
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
        let mut from_client = client.try_clone().unwrap();
        let mut to_server = server.try_clone().unwrap();
        std::thread::spawn(move || std::io::copy(&mut from_client, &mut to_server));
        let _ = std::io::copy(&mut server, client);
    });
    let urls = flags(hosts.iter().map(|host| &host.url));
    let search = |variables: &str| {
        sandbox.sh(&format!(
            "{TRUSTING}; unset NO_PROXY; {variables} privmul search {urls} --matrix q.csv"
        ))
    };
    assert_eq!(search(&format!("https_proxy={} no_proxy=127.0.0.1", proxy.url)).status, 0);
    assert!(proxy.requests().is_empty());
    assert_eq!(search(&format!("https_proxy={} no_proxy=", proxy.url)).status, 0);
    assert!(proxy.requests().len() >= 3);
    assert_eq!(
        search("https_proxy=ftp://x").says("https_proxy is not the URL of a proxy").status,
        1
    );
}

#[test]
#[ignore = "needs systemd-analyze"]
fn the_guides_unit_is_sound() {
    let verify = format!(
        "sed 's|/usr/local/bin/privmul|{PRIVMUL}|' {ROOT}/examples/privmul.service > privmul.service
         systemd-analyze verify ./privmul.service 2>&1"
    );
    Sandbox::new().ok(&verify).prints("");
}
