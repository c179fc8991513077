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
        let home = sandbox.path("").display().to_string();
        let guide = sandbox.text(&format!("{ROOT}/docs/ssh.md"));
        let line = guide.lines().find_map(|line| line.strip_prefix("command=\"")).unwrap();
        let (forced, options) = line.split_once(" ssh-ed25519").unwrap().0.split_once('"').unwrap();
        sandbox.ok(&format!(
            "ln -s {ROOT}/examples .; for i in $(seq 8); do mkdir -p srv/$i; cp lib/{{library.json,server-$i.shard}} srv/$i; done"
        ));
        let authorize = |server: usize| {
            let command = forced
                .replace("at-most.sh", "examples/at-most.sh")
                .replace("privmul serve", &format!("{PRIVMUL} serve"))
                .replace("$HOME/", &format!("home-{server}/"))
                .replace("/srv/privmul", &format!("srv/{server}"));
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
                "Host *\nKexAlgorithms curve25519-sha256\nHostName 127.0.0.1\nPort {}\nIdentityFile {home}/key-%n\nIdentitiesOnly \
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
            .args(["-D", "-f", "sshd_config", "-E", &format!("{home}/sshd.log")])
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

    // The limits admit a file of some size, and refuse a response of 270 MB.
    sandbox.matrix("wide.csv", 3, 34_000, scattered);
    sandbox.matrix("a.csv", 1000, 3, scattered);
    sandbox.ok("head -c 3000000 /dev/urandom > file; privmul store --bytes file -n 8 -k 1 -o files
        privmul store wide.csv -n 8 -k 1 -o lib --force
        for i in $(seq 8); do for l in files lib; do cp $l/server-$i.shard srv/$i/$l.shard; done; done
        privmul run --library files --fetch --pick file --servers servers | cmp - file");
    sandbox.fails(3, &RUN.replace("--pick 2", "--pick 1")).says("--max-response-bytes");
}

/// `deploy` is the script, with a folder for each host.
const DEPLOY: &str = r#"
deploy() {
  for i in $(seq 8); do
    SSH='ssh -F config' PRIVMUL=$(command -v privmul) examples/deploy.sh "$@" <(echo $i admin) "$PWD/srv/$i"
  done
}
"#;

#[test]
#[ignore = "needs OpenSSH's server and rsync"]
fn a_new_version_is_rolled_out_while_old_and_new_clients_query() {
    let cluster = Cluster::start(|_, command| command);
    let sandbox = &cluster.sandbox;
    sandbox.write("better.csv", "1,0\n0,1\n1,1\n");
    sandbox.write("lib.expected", PRODUCT);
    sandbox.write("lib2.expected", "1,2\n4,2\n");
    // With five colluders, a query needs every server. The new clients start once three have the new
    // version, which is as many as one colluder takes. One connection is open throughout.
    sandbox.ok(&format!(r#"{DEPLOY}
        privmul update lib -o lib2 --replace second=better.csv
        client() {{
          until [ -e over ] && [ -s $1.count ]; do
            privmul -q run --library $1 --pick second --matrix a.csv --servers servers --timeout 100 "${{@:2}}" | cmp - $1.expected
            echo >> $1.count
          done
        }}
        trap 'touch over; exec 5>&-' EXIT
        mkfifo open; ssh -T -F config 8 < open > answers & exec 5> open
        ask --pick second --matrix a.csv; serve 8; cat q/server-8.query >&5
        client lib --secrecy 5 --privacy 2 5>&- & old=$!
        {{ until [ -e over ] || cmp -s {{lib2,srv/3}}/library.json; do sleep 0.01; done; client lib2; }} 5>&- & new=$!
        deploy lib2
        touch over; wait $old; wait $new
        cat q/server-8.query >&5
        privmul query --library lib2 --pick second --matrix a.csv --ticket t2 -o q2; cat q2/server-8.query >&5
        exec 5>&-; wait
        privmul serve-compute lib2/server-8.shard < q2/server-8.query | cat r8 r8 - | cmp - answers"#));
    assert!(sandbox.text("lib.count").len() > 1 && sandbox.text("lib2.count").len() > 1);
    let log = sandbox.text("home-1/queries.log");
    assert!(
        log.lines().all(|line| line.ends_with(r#""answered"}"#)
            || line.contains("failed")
            || line.contains("cancelled")
            || line.contains("cut")),
        "{log}"
    );

    sandbox.fails(1, &format!("{DEPLOY} deploy --retire lib2")).says("is the newest");
    sandbox.ok(&format!("{DEPLOY} deploy --retire lib"));
    let stale = sandbox.fails(3, RUN).says("the manifest is out of date");
    assert_eq!(stale.err.lines().filter(|line| line.contains("shard")).count(), 1, "{}", stale.err);
    sandbox.ok(&RUN.replace("--library lib", "--library lib2")).prints("1,2\n4,2\n");
}

#[test]
#[ignore = "needs OpenSSH's server and rsync"]
fn a_hosts_file_may_be_saved_any_way_and_no_host_is_passed_over_in_silence() {
    let cluster = Cluster::start(|_, command| command);
    let sandbox = &cluster.sandbox;
    // This login shell takes one simple command, as fish takes no sh.
    sandbox.write("ssh", "#!/bin/sh\n[ $1 != dead ] || exit 255\nshift\ncase \"$*\" in sh | 'rsync --server'*) exec ssh -F config admin \"$@\" ;; esac\nexit 9\n");
    let deploy = format!(
        "chmod +x ssh; SSH=./ssh PRIVMUL={PRIVMUL} examples/deploy.sh lib hosts \"$PWD/it's here\""
    );
    sandbox.write("hosts", "\u{feff}# ours\r\n3 a # first\r\n\r\n2 dead\r\n08 b");
    sandbox.fails(255, &deploy).says("FAILED on server 2 (dead)");
    sandbox.ok("cmp {lib,it*here}/server-3.shard; cmp {lib,it*here}/server-8.shard; ! ls -A it*here | grep incoming");
    for bad in ["1 a\n9 b\n", "1 a\n1 b\n", "1 a\n2\n", "1 a\nx b\n", "1 a\n2 -oProxyCommand=x\n"] {
        sandbox.write("hosts", bad);
        sandbox.fails(1, &deploy).says("hosts, line 2");
    }
    assert!(!sandbox.path("it's here/server-1.shard").exists());
}

#[test]
#[ignore = "needs OpenSSH's server"]
fn no_more_connections_work_at_once_than_the_guide_allows() {
    let cluster = Cluster::start(|_, command| format!("PATIENCE=1 {command}"));
    cluster.sandbox.ok(r#"
        ask --pick 2 --matrix a.csv; serve 1
        trap 'touch over' EXIT
        for i in 1 2 3 4; do
          { cat q/server-1.query; until [ -e over ]; do sleep 0.02; done; } | ssh -T -F config 1 > held-$i &
          until cmp -s r1 held-$i; do sleep 0.02; done
        done
        if ssh -T -F config 1 < q/server-1.query > fifth 2> said; then exit 1; fi
        grep busy said; test ! -s fifth
        touch over; wait
        ssh -T -F config 1 < q/server-1.query | cmp - r1"#);
}

#[test]
#[ignore = "needs OpenSSH's server, and util-linux's `script` for a terminal"]
fn an_unknown_host_key_fails_at_once_on_a_terminal() {
    let cluster = Cluster::start(|_, command| command);
    let script = format!(
        "sed -i /BatchMode/d config; : > known_hosts; env -u DISPLAY script -qec '{RUN}' /dev/null"
    );
    let screen = cluster.sandbox.fails(3, &script).out;
    assert!(
        screen.contains("Host key verification failed") && !screen.contains("timed out"),
        "{screen}"
    );
}

#[test]
#[ignore = "needs OpenSSH's server"]
fn connections_opened_as_the_guide_says_outlast_a_run_behind_a_jump_host_and_to_a_slow_server() {
    let cluster = Cluster::start(|server, command| {
        format!("sleep {}; {command}", if server == 4 { 3 } else { 0 })
    });
    let sandbox = &cluster.sandbox;
    let guide = cluster.sandbox.text(&format!("{ROOT}/docs/ssh.md"));
    let recipe = guide.lines().find(|line| line.starts_with("ssh -O check")).unwrap();
    let recipe = recipe.replace("clinic-c", "$i").replace("ssh ", "ssh -F config ");
    sandbox.ok(&format!(
        r#"
        printf 'Host ?\nProxyJump admin\nControlPath master-%%n\n' >> config; sed -i 4q servers
        trap 'for i in 1 2 3 4; do ssh -F config -O exit $i; done' EXIT
        for i in 1 2 3 4; do {{ {recipe}; }} > /dev/null 2>&1; done
        rm key-admin key-[1-4]; {RUN}; {RUN}
        for i in 1 2 3 4; do ssh -F config -O check $i; done"#
    ));
}

#[test]
#[ignore = "needs OpenSSH's server and rsync"]
fn a_shard_is_copied_to_its_host_and_checked_there() {
    let cluster = Cluster::start(|_, command| command);
    let sandbox = &cluster.sandbox;
    let script = format!("{ROOT}/examples/deploy.sh");
    sandbox.write("hosts", "3 admin\n4 admin\n");
    let deploy = format!("SSH='ssh -F config' PRIVMUL={PRIVMUL} {script} lib hosts $PWD/remote");
    sandbox
        .ok(&format!("chmod 600 lib/*; {deploy}; cmp {{lib,remote}}/server-4.shard; cp lib/server-4.shard good"))
        .says("this host is also server 3");
    sandbox.ok("stat -c %a remote/* | sort -u").prints("644\n");
    let left = deploy.replace(" lib ", " left ");
    sandbox
        .fails(1, &format!("privmul store a.csv --left-of lib -o left; {left}"))
        .says("other side");
    let retire = deploy.replace(" lib ", " --retire lib ");
    sandbox.fails(1, &format!("rm remote/library.json; {retire}")).says("no sound library.json");
    sandbox.shift("lib/server-4.shard", "/blocks/0/0/0", 1);
    assert!(sandbox.fails(4, &deploy).out.contains("forged"));
    sandbox.ok("cmp good remote/server-4.shard");
}

#[test]
#[ignore = "needs rsync"]
fn deploying_loses_nothing_that_is_served() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox.write("ssh", "#!/bin/sh\nshift; cd home; exec sh -c \"$*\"\n");
    sandbox.write("hosts", "1 host\n");
    sandbox.ok("chmod +x ssh; mkdir home; privmul update lib -o lib2 --replace second=first.csv
        privmul store a.csv -n 3 -k 1 -o other");
    let deploy =
        |arguments: &str| format!("SSH=./ssh {ROOT}/examples/deploy.sh {arguments} hosts '~/pm'");
    let is_served = |library: &str| {
        let id = sandbox.json(&format!("{library}/library.json"))["id"].clone();
        let copy = format!("home/pm/server-1.{}.shard", id.as_str().unwrap());
        sandbox.sh(&format!("cmp {library}/server-1.shard {copy}")).status == 0
    };

    sandbox.ok(&deploy("lib"));
    sandbox.ok(&format!(
        "RSYNC_FLAGS='--inplace --bwlimit 900 --rsync-path=env rsync' {}",
        deploy("lib2")
    ));
    assert!(is_served("lib") && is_served("lib2") && !sandbox.path("home/~").exists());

    sandbox.ok(&deploy("other"));
    sandbox.fails(1, &deploy("--retire lib2")).says("another library's newest version");
    sandbox.fails(1, &format!("FORCE=0 {}", deploy("--retire lib2")));
    sandbox.ok(&deploy("--retire lib"));
    assert!(!is_served("lib") && is_served("lib2") && is_served("other"));
    sandbox.ok(&format!("FORCE=1 {}", deploy("--retire lib2")));
    assert!(!is_served("lib2"));

    sandbox.ok("rm -r home/pm; privmul index first.csv -n 3 -k 1 -o old; privmul index a.csv -n 3 -k 1 -o new");
    sandbox.ok(&format!("{}; {}", deploy("old"), deploy("new")));
    sandbox.fails(1, &format!("FORCE=1 {}", deploy("--retire new"))).says("is the newest");
    sandbox.ok(&deploy("--retire old"));
    sandbox.ok("for shard in home/pm/*.shard; do cmp $shard new/server-1.shard; done");
}
