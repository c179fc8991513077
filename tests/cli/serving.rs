//! A server that stays open: folders, files that change, the log, and health.

use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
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

#[test]
fn a_server_with_one_of_two_shards_names_the_other() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox.ok(
        "privmul store a.csv --left-of lib -o left; ask --pick 2 --left-library left --left-pick a",
    );
    for (given, missing) in [("lib", "left"), ("left", "right")] {
        sandbox
            .fails(1, &format!("privmul serve-compute {given}/server-1.shard < q/server-1.query"))
            .says(&format!("the {missing}-hand one"));
    }
}

#[test]
fn fewer_rows_are_advised_only_where_they_would_fit() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox.matrix("a.csv", 9, 3, scattered);
    sandbox.ok("ask --pick 2 --matrix a.csv --check");
    for (limit, would_help) in
        [("dimension 3", true), ("dimension 2", false), ("work 40", true), ("work 20", false)]
    {
        let serve =
            format!("privmul serve-compute lib/server-1.shard --max-{limit} < q/server-1.query");
        let said = sandbox.fails(1, &serve).says("operator sets it").err;
        assert_eq!(said.contains("--no-check"), would_help, "{said}");
    }
}

#[test]
fn many_slots_on_narrow_matrices_count_as_the_work_that_they_take() {
    let sandbox = Sandbox::new();
    sandbox.matrix("b.csv", 32, 1, scattered);
    sandbox.matrix("a.csv", 1, 32, scattered);
    sandbox.ok("privmul store b.csv -n 3 -k 1 -o lib");
    let serve = "privmul serve-compute lib/server-1.shard --max-work 20K < q/server-1.query > r";
    let with_picks = |count: usize| {
        sandbox.write("picks", "1\n".repeat(count));
        format!("ask --pick-file picks --matrix a.csv; {serve}")
    };
    sandbox.ok(&with_picks(64));
    sandbox.fails(1, &with_picks(65)).says("multiply-adds is 66560");
}

#[test]
fn a_log_that_cannot_be_written_costs_one_warning_and_no_answer() {
    let sandbox = Sandbox::answered(3, 1, "");
    let serve = "cat q/server-1.query{,} | privmul serve-compute lib/server-1.shard";
    let said = sandbox.ok(&format!("{serve} --log missing/log | cmp - <(cat r1 r1)")).err;
    assert_eq!(said.matches("answered, but not logged").count(), 1, "{said}");
}

#[test]
fn a_log_on_standard_error_is_added_to_a_file_or_a_socket() {
    let sandbox = Sandbox::answered(3, 1, "");
    let serve = "privmul serve-compute lib/server-1.shard --log /dev/stderr > /dev/null";
    sandbox.fails(1, &format!("{{ cat q/server-1.query; echo junk; }} | {serve} 2> said"));
    let said = sandbox.text("said");
    let lines: Vec<&str> = said.lines().collect();
    assert!(
        lines[0].ends_with(r#""answered"}"#) && lines[2].starts_with("privmul: error"),
        "{said}"
    );

    let (mut ours, theirs) = UnixStream::pair().unwrap();
    let script = format!("{serve} < q/server-1.query");
    let status = sandbox.command("sh").args(["-c", &script]).stderr(OwnedFd::from(theirs)).status();
    assert!(status.unwrap().success());
    let mut line = String::new();
    ours.read_to_string(&mut line).unwrap();
    assert!(line.ends_with("\"answered\"}\n"), "{line}");
}

/// The query never ends, so only giving it up can end the server.
#[test]
fn a_query_is_given_up_and_logged_when_its_client_hangs_up_or_the_server_is_stopped() {
    for is_hung_up in [true, false] {
        let sandbox = Sandbox::toy("-n 3 -k 1");
        sandbox.matrix("a.csv", 200_000, 3, |_, col| col);
        sandbox.ok("ask --pick 2 --matrix a.csv");
        let query = sandbox.read("q/server-1.query");
        let Open(_, mut server) = Open::start(&sandbox, "lib/server-1.shard");
        let mut input = server.stdin.take().unwrap();
        // This is more than a pipe holds, so the server has read the head by the end of it.
        input.write_all(&query[..query.len() - 1]).unwrap();
        if is_hung_up {
            drop(server.stdout.take());
        } else {
            sandbox.ok(&format!("kill -TERM {}", server.id()));
        }
        assert_eq!(server.wait().unwrap().success(), is_hung_up);
        let line = sandbox.json("log");
        assert_eq!((&line["outcome"], &line["rows"]), (&json!("cancelled"), &json!(200_000)));
    }
}
