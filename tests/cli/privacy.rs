//! The privacy rules that concern files and messages; the masking itself is tested in `scheme`.

use std::os::unix::fs::PermissionsExt;

use crate::sandbox::Sandbox;

#[test]
fn only_masked_elements_depend_on_the_pick_or_the_values() {
    let sandbox = Sandbox::new();
    sandbox.write("m/small.csv", "0.5\n1e6\n");
    sandbox.write("m/large.csv", "1,2\n3,4\n5,6.5\n");
    sandbox.write("a.csv", "3,2\n5,4\n");
    sandbox.write("b.csv", "id,x,y,z\np,1e-9,0,0\nq,0,0,0\n");
    sandbox.ok("privmul store m -n 12 -k 1 -o lib");
    for flags in ["", "--split auto", "--privacy 2", "--strategy wide"] {
        let view = |secret: &str| {
            let script = format!(
                "ask {secret} {flags} --insecure-seed 1; wc -c q/*; cat q/* | privmul inspect \
                 --json --no-values"
            );
            sandbox.ok(&script).out
        };
        assert_eq!(view("--pick small --matrix a.csv"), view("--pick large --matrix b.csv"));
    }
}

#[test]
fn masks_ids_and_tokens_are_fresh() {
    let sandbox = Sandbox::answered(3, 1, "");
    let first = sandbox.inspect("q/server-1.query");
    let neighbour = sandbox.inspect("q/server-2.query");
    sandbox.ok("ask --pick second --matrix a.csv");
    let again = sandbox.inspect("q/server-1.query");
    for pointer in ["/id", "/token", "/share/0/0", "/share/1/2", "/selectors/0/0", "/selectors/1/0"]
    {
        assert_ne!(first.pointer(pointer).unwrap(), again.pointer(pointer).unwrap());
    }
    assert_ne!(first["token"], neighbour["token"]);
}

#[test]
fn secrecy_is_raised_only_where_the_share_would_tell_the_pick() {
    let cases = [
        ("1\n2\n", "1\n2\n5\n", "", Some("padded")),
        ("1.5\n2\n", "8\n0.5\n", "--balance each", Some("balanced")),
        ("f,v\nx,1\ny,2\n", "f,v\ny,1\nx,2\n", "", Some("ordered")),
        ("1.5\n2\n", "8,1\n0.5,1\n", "--balance shared", None),
    ];
    for (first, second, flags, reason) in cases {
        let sandbox = Sandbox::new();
        sandbox.write("m/1.csv", first);
        sandbox.write("m/2.csv", second);
        sandbox.write("a.csv", "3,4\n");
        let outcome = sandbox.ok(&format!(
            "privmul store m -n 8 -k 1 {flags} -o lib; ask --pick 1 --matrix a.csv --privacy 3"
        ));
        assert_eq!(sandbox.inspect("t")["threshold"], if reason.is_some() { 7 } else { 5 });
        outcome.says(reason.unwrap_or("hidden from any 1 server, and the pick from any 3"));
    }
}

#[test]
fn secret_files_are_private_and_messages_hold_no_secret() {
    let sandbox = Sandbox::toy("-n 4 -k 1");
    sandbox.write("a.csv", "31337,2,0\n");
    let outcome = sandbox.ok("umask 0; touch t; ask --pick second --matrix a.csv; serve 1 2 3 4; \
                              privmul decode --ticket t r? -o out --report report");
    assert!(
        !["second", "3133", "62682"].iter().any(|secret| outcome.err.contains(secret)),
        "{}",
        outcome.err
    );
    for name in ["t", "q/server-1.query", "out", "report"] {
        assert_eq!(
            sandbox.path(name).metadata().unwrap().permissions().mode() & 0o777,
            0o600,
            "{name}"
        );
    }
}

#[test]
fn a_query_that_cannot_fit_says_what_would_and_writes_nothing() {
    let sandbox = Sandbox::toy("-n 8 -k 2");
    let refused = |flags: &str| sandbox.fails(1, &format!("ask --pick 2 --matrix a.csv {flags}"));
    refused("--collude 3").says("needs 10 servers").says("--strategy wide").says("--collude 2");
    refused("--split 2x2").says("needs 15 servers").says("--split 1x1");
    refused("--liars 1 --stragglers 1").says("needs 9 servers").says("--liars 1 --stragglers 0");
    refused("--degrees 0,1/0,2").says("x^1 of A's mask times x^0 of B's band 1");
    sandbox.fails(2, "ask --pick 2 --matrix a.csv --collude 0");
    assert!(!sandbox.path("t").exists() && !sandbox.path("q").exists());
}

#[test]
fn the_ticket_never_joins_the_queries_and_old_shares_do_not_linger() {
    let sandbox = Sandbox::answered(5, 1, "");
    for ticket in ["-", "/dev/stdout", "/dev/fd/1"] {
        sandbox
            .fails(
                2,
                &format!(
                    "privmul query --library lib --pick 2 --matrix a.csv --ticket {ticket} -o -"
                ),
            )
            .prints("");
    }
    let fewer =
        "privmul store second.csv -n 3 -k 1 -o lib --force; ask --pick 1 --matrix a.csv; echo q/*";
    sandbox.ok(fewer).prints("q/server-1.query q/server-2.query q/server-3.query\n");
}
