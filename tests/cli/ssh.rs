//! The deployment guide's set-up on a real OpenSSH server, on loopback.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Stdio};

use serde_json::json;

use crate::sandbox::{PRIVMUL, PRODUCT, ROOT, Sandbox, scattered};

/// Eight servers behind one `sshd`: key I may only ask shard I, and the key `admin` has a shell.
struct Cluster {
    sandbox: Sandbox,
    sshd: Child,
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.sshd.kill().unwrap();
        self.sshd.wait().unwrap();
    }
}

impl Cluster {
    /// `wrap` may alter a server's forced command, which is the one in the guide.
    fn start(wrap: impl Fn(usize, String) -> String) -> Self {
        let sandbox = Sandbox::toy("-n 8 -k 1");
        sandbox
            .ok("for key in host admin $(seq 8); do ssh-keygen -q -t ed25519 -N '' -f key-$key; \
                 done");
        let (home, guide) = (
            sandbox.path("").display().to_string(),
            sandbox.text(&format!("{ROOT}/docs/deployment.md")),
        );
        let line = guide.lines().find_map(|line| line.strip_prefix("command=\"")).unwrap();
        let (forced, options) = line.split_once(" ssh-ed25519").unwrap().0.split_once('"').unwrap();
        let authorize = |server: usize| {
            let command = forced
                .replace("privmul serve", &format!("{PRIVMUL} serve"))
                .replace("/srv/privmul/server-3", &format!("lib/server-{server}"));
            format!(
                "command=\"cd {home}; {}\"{options} {}",
                wrap(server, command),
                sandbox.text(&format!("key-{server}.pub"))
            )
        };
        sandbox.write(
            "authorized_keys",
            (1..=8).map(authorize).collect::<String>() + &sandbox.text("key-admin.pub"),
        );

        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        sandbox.write(
            "sshd_config",
            format!(
                "ListenAddress {address}\nHostKey {home}/key-host\nAuthorizedKeysFile \
                 {home}/authorized_keys\nStrictModes no\nPasswordAuthentication no\nPidFile \
                 none\nMaxStartups 100\nSubsystem sftp internal-sftp\n"
            ),
        );
        sandbox.write(
            "known_hosts",
            format!("[127.0.0.1]:{} {}", address.port(), sandbox.text("key-host.pub")),
        );
        sandbox.write(
            "config",
            format!(
                "Host *\nHostName 127.0.0.1\nPort {}\nIdentityFile {home}/key-%n\nIdentitiesOnly \
                 yes\nBatchMode yes\nUserKnownHostsFile {home}/known_hosts\n",
                address.port()
            ),
        );
        sandbox.write(
            "servers",
            (1..=8)
                .map(|server| format!("{server} ssh -T -F config {server}\n"))
                .collect::<String>(),
        );
        let sshd = sandbox
            .command("/usr/sbin/sshd")
            .args(["-D", "-f", "sshd_config", "-E", "sshd.log"])
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        let mut cluster = Self { sandbox, sshd };
        while TcpStream::connect(address).is_err() {
            assert!(
                cluster.sshd.try_wait().unwrap().is_none(),
                "{}",
                cluster.sandbox.text("sshd.log")
            );
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        cluster
    }
}

const RUN: &str = "privmul run --library lib --pick 2 --matrix a.csv --servers servers --timeout \
                   100 --report report";

#[test]
#[ignore = "needs OpenSSH's server"]
fn eight_servers_with_one_stopped_in_mid_query_and_one_lying() {
    let cluster = Cluster::start(|server, command| match server {
        2 => format!(
            "{command} | {PRIVMUL} inspect --json | sed -E 's/(values.:..)[0-9]+/\\11/' | \
             {PRIVMUL} pack; sleep 0.5; touch lied"
        ),
        5 => "head -c 1000 > /dev/null; echo $$ > stopped; kill -STOP $$".to_owned(),
        _ => format!(
            "timeout 60 sh -c 'until test -e lied -a -s stopped; do sleep 0.02; done'; {command}"
        ),
    });
    let sandbox = &cluster.sandbox;
    sandbox.matrix("a.csv", 5000, 3, scattered);
    let expected = sandbox.ok("product --pick 2 --matrix a.csv").out;
    let outcome = sandbox.sh(&format!("{RUN} --liars 1"));
    sandbox.ok("kill -KILL $(cat stopped)");
    outcome.prints(&expected).says("server 2 lied");
    let report = sandbox.json("report");
    assert_eq!(
        [&report["liars"], &report["servers"][4]["outcome"]],
        [&json!([2]), &json!("stopped")]
    );
}

#[test]
#[ignore = "needs OpenSSH's server"]
fn the_forced_command_allows_queries_within_its_limits_and_nothing_else() {
    let cluster = Cluster::start(|_, command| command);
    let sandbox = &cluster.sandbox;
    sandbox.ok(RUN).prints(PRODUCT);
    sandbox.ok("ask --pick 2 --matrix a.csv; serve 3; cat q/server-3.query{,} | ssh -T -F config \
                3 | cmp - <(cat r3 r3)");
    sandbox.fails(1, "ssh -F config 3 \"touch $PWD/owned\"").says("holds no query");
    sandbox
        .fails(255, "ssh -F config -W 127.0.0.1:$(sed -n 's/Port //p' config) 3")
        .says("prohibited");
    assert!(!sandbox.path("owned").exists());

    sandbox.matrix("a.csv", 100_001, 3, scattered);
    sandbox.fails(3, RUN).says("--max-dimension");
}

#[test]
#[ignore = "needs OpenSSH's server"]
fn a_shard_is_copied_to_its_host_and_checked_there() {
    let cluster = Cluster::start(|_, command| command);
    let (sandbox, script) = (&cluster.sandbox, format!("{ROOT}/examples/deploy.sh"));
    sandbox.write("hosts", "3 admin\n4 admin\n");
    let deploy = format!("SSH='ssh -F config' PRIVMUL={PRIVMUL} {script} lib hosts $PWD/remote");
    sandbox.ok(&format!("{deploy}; cmp {{lib,remote}}/server-4.shard; cp lib/server-4.shard good"));
    sandbox.shift("lib/server-4.shard", "/blocks/0/0/0", 1);
    assert!(sandbox.fails(4, &deploy).out.contains("forged"));
    sandbox.ok("cmp good remote/server-4.shard");
}
