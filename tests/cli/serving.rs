//! A server that stays open: folders, files that change, the log, and health.

use std::io::{Read, Write};
use std::process::{Child, Stdio};

use serde_json::{Value, json};

use crate::sandbox::{PRIVMUL, PRODUCT, Sandbox, scattered};

struct Open<'a>(&'a Sandbox, Child);

impl<'a> Open<'a> {
    fn start(sandbox: &'a Sandbox, arguments: &str) -> Self {
        let mut command = sandbox.command(PRIVMUL);
        command.arg("serve-compute").args(arguments.split(' ')).args(["--log", "log"]);
        Self(
            sandbox,
            command
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        )
    }

    /// Sends a query, and gives the log's word for it. A response must be the one in `QUERY.expected`.
    fn ask(&mut self, query: &str) -> String {
        let lines = || std::fs::read_to_string(self.0.path("log")).unwrap_or_default();
        let before = lines().len();
        self.1.stdin.as_ref().unwrap().write_all(&self.0.read(query)).unwrap();
        while lines().len() == before {
            assert!(self.1.try_wait().unwrap().is_none());
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        let line: Value = serde_json::from_str(&lines()[before..]).unwrap();
        if line["outcome"] == "answered" {
            let mut response = vec![0; line["response_bytes"].as_u64().unwrap() as usize];
            self.1.stdout.as_mut().unwrap().read_exact(&mut response).unwrap();
            assert!(response == self.0.read(&format!("{query}.expected")));
        }
        line["outcome"].as_str().unwrap().to_owned()
    }

    fn last_words(self) -> String {
        let output = self.1.wait_with_output().unwrap();
        assert!(output.status.success() && output.stdout.is_empty());
        String::from_utf8(output.stderr).unwrap()
    }
}

/// Two versions with shards of one size, large enough to be mapped, and a query for each.
fn versions() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.matrix("b.csv", 3, 9000, scattered);
    sandbox.matrix("c.csv", 3, 9000, |row, col| scattered(col, row));
    sandbox.write("a.csv", "1,2,3\n");
    sandbox.ok("privmul store b.csv -n 3 -k 1 -o old; privmul update old -o new --replace b=c.csv; mkdir srv
        for v in old new; do
          privmul query --library $v --pick b --matrix a.csv --ticket t -o q; mv q/server-1.query $v.query
          privmul serve-compute $v/server-1.shard < $v.query > $v.query.expected
        done");
    sandbox
}

#[test]
fn a_folder_is_served_as_it_is_at_each_query() {
    let sandbox = versions();
    sandbox.fails(1, "privmul serve-compute srv < old.query").says("holds no file named *.shard");
    sandbox.ok("cp old/server-1.shard srv/1.shard; cp t srv/ticket.shard; mkfifo srv/pipe.shard");
    let mut server = Open::start(&sandbox, "srv");
    assert_eq!([server.ask("old.query"), server.ask("new.query")], ["answered", "no_shard"]);
    sandbox.ok("head -c 100000 new/server-1.shard > srv/2.shard");
    assert_eq!([server.ask("new.query"), server.ask("old.query")], ["no_shard", "answered"]);
    sandbox.ok("cp new/server-1.shard srv/2.shard; cp new/server-1.shard srv/0.shard");
    sandbox.flip("srv/0.shard", 70_000);
    assert_eq!([server.ask("new.query"), server.ask("old.query")], ["answered"; 2]);
    sandbox.ok("rm srv/[12].shard");
    assert_eq!([server.ask("new.query"), server.ask("old.query")], ["damaged_shard", "no_shard"]);
    let said = server.last_words();
    assert_eq!(
        [said.matches("2.shard").count(), said.matches("ticket.shard").count()],
        [1, 1],
        "{said}"
    );
}

#[test]
fn a_shard_that_changes_under_an_open_server_is_checked_again() {
    let sandbox = versions();
    sandbox.ok("cp old/server-1.shard shard");
    let mut server = Open::start(&sandbox, "shard");
    assert_eq!(server.ask("old.query"), "answered");
    sandbox.ok("sleep 0.02; printf xx | dd of=shard bs=1 seek=70000 conv=notrunc");
    assert_eq!(server.ask("old.query"), "damaged_shard");
    sandbox.ok("sleep 0.02; cp new/server-1.shard shard");
    assert_eq!([server.ask("old.query"), server.ask("new.query")], ["no_shard", "answered"]);
    sandbox.ok("mv old/server-1.shard shard");
    assert_eq!([server.ask("old.query"), server.ask("new.query")], ["answered"; 2]);
    server.last_words();
}

#[test]
fn the_log_has_a_line_for_each_query_and_nothing_secret() {
    let sandbox = Sandbox::answered(3, 1, "");
    let serve = "privmul serve-compute lib/server-1.shard --log log > /dev/null";
    sandbox.ok(&format!("cat q/server-[12].query | {serve}"));
    sandbox.fails(1, &format!("{serve} --max-work 1 < q/server-1.query"));
    sandbox.fails(1, &format!(r#"printf '\n{{"outcome":"answered"}}\n' | {serve}"#));
    sandbox.fails(1, &format!("head -c -9 q/server-1.query | {serve}"));
    let text = sandbox.text("log");
    let query = sandbox.inspect("q/server-1.query");
    let lines: Vec<_> =
        text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).collect();
    assert_eq!(
        lines.iter().map(|line| &line["outcome"]).collect::<Vec<_>>(),
        ["answered", "other_server", "over_limit", "malformed", "cut"]
    );
    let sizes = ["q/server-1.query", "r1"].map(|name| sandbox.read(name).len());
    assert_eq!(
        json!([lines[0]["library"], lines[0]["query_bytes"], lines[0]["response_bytes"]]),
        json!([query["library"], sizes[0], sizes[1]])
    );
    for secret in [&query["token"], &query["id"], &query["share"][0][0], &query["selectors"][0][0]]
    {
        assert!(!text.contains(secret.to_string().trim_matches('"')));
    }
    sandbox
        .fails(
            1,
            "privmul serve-compute lib/server-1.shard --log lib/server-1.shard < q/server-1.query",
        )
        .says("another name");
    sandbox.ok("privmul serve-compute lib/server-1.shard --log /dev/full < q/server-1.query | cmp - r1").says("/dev/full");
}

#[test]
fn wait_all_tells_slow_hung_dead_and_lying_servers_apart() {
    let sandbox = Sandbox::toy("-n 8 -k 1");
    let line = |server| {
        let serve = format!("privmul serve-compute lib/server-{server}.shard");
        match server {
            1 => format!("1 sleep 1; {serve}\n"),
            2 => "2 sleep 100\n".to_owned(),
            3 => "3 echo down >&2; exit 9\n".to_owned(),
            4 => format!(
                "4 sleep 1; {serve} | privmul inspect --json | sed -E 's/(values.:..)[0-9]+/\\11/' | privmul pack\n"
            ),
            _ => format!("{server} {serve}\n"),
        }
    };
    sandbox.write("servers", (1..=8).map(line).collect::<String>());
    let run = "privmul run --library lib --pick 2 --matrix a.csv --servers servers --wait-all --timeout 5 --report r";
    sandbox
        .ok(run)
        .prints(PRODUCT)
        .says("server 1: answered after")
        .says("within --timeout")
        .says("it said: down");
    let servers = &sandbox.json("r")["servers"];
    assert_eq!(
        [0, 1, 2, 3, 4].map(|at| &servers[at]["outcome"]),
        ["answered", "stopped", "failed", "lied", "answered"]
    );
}

#[test]
fn a_stale_manifest_an_old_ticket_and_a_healthy_shard_take_few_words() {
    let sandbox = Sandbox::answered(6, 2, "");
    sandbox.ok("privmul update lib -o next --add a.csv; for i in $(seq 6); do echo $i privmul serve-compute next/server-$i.shard; done > servers");
    let stale =
        sandbox.fails(3, "privmul -q run --library lib --pick 2 --matrix a.csv --servers servers");
    assert_eq!(stale.says("the manifest is out of date").err.lines().count(), 1);
    let old = sandbox.fails(3, "ask -q --pick 2 --matrix a.csv; privmul decode --ticket t r?");
    assert_eq!(old.says("t: this ticket is for another query").err.lines().count(), 1);
    let audit = "audit lib/server-3.shard --library lib/library.json";
    assert_eq!(sandbox.ok(&format!("privmul -q {audit}")).prints("").err, "");
    assert!(!sandbox.ok(&format!("privmul {audit}")).out.contains("repairable"));
    sandbox.flip("lib/server-3.shard", 200);
    assert!(sandbox.fails(4, &format!("privmul -q {audit}")).out.contains("FAULT"));
}
