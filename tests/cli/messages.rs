//! Whole messages, so that their wording can be read in one place: `snapshots/`.
//!
//! After a change of wording, `INSTA_UPDATE=always cargo test` rewrites them.

use crate::sandbox::Sandbox;

/// Each command with all that it printed, and its status unless that is 0.
fn transcript(sandbox: &Sandbox, commands: &str) -> String {
    let run = |command: &str| {
        let outcome = sandbox.sh(command);
        let status = if outcome.status == 0 {
            String::new()
        } else {
            format!("[status {}]\n", outcome.status)
        };
        format!("$ {command}\n{}{}{status}\n", outcome.err, outcome.out)
    };
    commands.lines().map(str::trim).map(run).collect()
}

#[test]
fn storing_and_restoring() {
    insta::assert_snapshot!(transcript(
        &Sandbox::toy("-n 8 -k 2"),
        "privmul store first.csv second.csv -n 8 -k 1 -o one
         privmul store first.csv -n 8 -k 2 -o lib
         privmul store first.csv first.csv -n 8 -k 2 -o new
         privmul store first.csv -n 3 -k 2 -o small
         privmul store first.csv -n 8 -k 2 --prime 91 -o new
         privmul store second.csv --left-of lib -o new
         privmul store missing.csv -n 8 -k 2 -o new
         privmul restore lib/server-[37].shard -o restored
         privmul restore lib/server-3.shard -o restored
         privmul repair lib/server-[12].shard --server 5 -o 5.shard
         privmul repair lib/server-[12].shard --server 9 -o 9.shard"
    ));
}

#[test]
fn asking_and_answering() {
    insta::assert_snapshot!(transcript(
        &Sandbox::toy("-n 8 -k 2"),
        "ask --pick second --matrix a.csv --liars 1
         ask --pick second --matrix a.csv --secrecy 2
         ask --pick third --matrix a.csv
         ask --pick second --matrix second.csv
         ask --pick second --matrix a.csv --collude 3 --split 2x2
         ask --pick second --matrix a.csv --strategy lookup
         ask --pick second --matrix a.csv --degrees 0,1/0,2
         privmul serve-compute lib/server-1.shard < q/server-2.query > r
         privmul serve-compute lib/server-1.shard --max-work 1 < q/server-1.query > r
         privmul serve-compute q/server-1.query < q/server-1.query > r
         privmul serve-compute lib/server-1.shard < a.csv > r"
    ));
}

#[test]
fn decoding_with_the_hidden_check() {
    let sandbox = Sandbox::answered(8, 2, "--check");
    sandbox.ok("cp r1 lie");
    sandbox.lie("lie");
    insta::assert_snapshot!(transcript(
        &sandbox,
        "privmul decode --ticket t r[1-6]
         privmul decode --ticket t r[1-8]
         privmul decode --ticket t lie r[2-6]
         privmul decode --ticket t lie r[2-7]
         privmul decode --ticket t lie r[2-8]
         privmul decode --ticket t lie r[2-7] --detect-only
         ask --pick 2 --matrix a.csv --check
         ask --pick 2 --matrix a.csv --liars 1 --stragglers 1
         ask --pick 2 --matrix a.csv --check --insecure-seed 1
         ask --pick 2 --matrix a.csv --random-source a.csv
         ask --pick 2 --matrix a.csv --random-source /dev/zero
         ask --pick 2 --matrix a.csv --random-source /dev/null"
    ));
}

#[test]
fn decoding() {
    let sandbox = Sandbox::answered(8, 2, "");
    sandbox.ok("cp r8 lie; head -c 150 r7 > cut");
    sandbox.lie("lie");
    insta::assert_snapshot!(transcript(
        &sandbox,
        "privmul decode --ticket t r[1-8]
         privmul decode --ticket t r[1-6]
         privmul decode --ticket t r[1-5] r5 cut
         privmul decode --ticket t r[1-7] lie
         privmul decode --ticket t r[1-6] lie
         privmul decode --ticket t r[1-7] lie --detect-only
         privmul decode --ticket r1 r[1-8]"
    ));
}
