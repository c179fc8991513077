//! What holds for every command: pipes, terminals, statuses, and not losing files.

use crate::sandbox::{PRODUCT, Sandbox, scattered};

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let sandbox = Sandbox::toy("-n 4 -k 1");
    sandbox.matrix("a.csv", 150_000, 3, scattered);
    let outcome = sandbox.ok("ask -q --pick 2 --matrix a.csv; serve 1 2 3 4
        privmul -q query --library lib --pick 2 --matrix a.csv --ticket other -o - | head -c 1
        privmul serve-compute lib/server-1.shard < q/server-1.query | head -c 1
        privmul inspect --json r1 | head -c 1
        privmul -q decode --ticket t r? | head -c 0");
    assert_eq!(outcome.prints("PP{").err, "");
}

#[test]
fn an_output_never_replaces_an_input() {
    let sandbox = Sandbox::answered(3, 1, "");
    sandbox.ok("mkdir .copy; cp -r * .copy; ln -s t link");
    for script in [
        "query --library lib --pick 2 --matrix a.csv --ticket a.csv -o q",
        "serve-compute lib/server-1.shard --query q/server-1.query -o lib/server-1.shard",
        "decode --ticket t r? -o link",
        "decode --ticket t r? -o same --report ./same",
        "run --library lib --pick 2 --matrix a.csv -o a.csv",
    ] {
        sandbox.fails(1, &format!("privmul {script}")).says("choose another name");
    }
    sandbox.ok("rm link; diff -r -x .copy . .copy");
}

#[test]
fn outputs_may_be_devices_and_failures_name_the_file() {
    let sandbox = Sandbox::answered(3, 1, "");
    sandbox.ok("privmul decode --ticket t r? -o /dev/stdout --report /dev/null").prints(PRODUCT);
    sandbox
        .fails(1, "privmul decode --ticket t r? -o nowhere/c.csv")
        .says("cannot write nowhere/c.csv");
    sandbox.fails(1, "privmul decode --ticket r1 r?").says("r1 is a response, not a ticket");
    sandbox.fails(1, "ask --pick third --matrix a.csv").says("first, second");
    sandbox.fails(1, "PRIVMUL_KERNEL=neon privmul explain").says("portable");
    sandbox.fails(2, "privmul store a.csv -o x");
    sandbox.fails(2, "ask --pick 1 --matrix a.csv --left-privacy 2").says("--secrecy");
}

#[test]
fn a_name_wins_over_a_number_and_says_so() {
    let sandbox = Sandbox::new();
    sandbox.ok("echo 20 > 2.csv; echo 10 > 1.csv; echo 1 > a.csv; privmul store 2.csv 1.csv -n 3 \
                -k 1 -o lib");
    sandbox.ok("product --pick 1 --matrix a.csv").prints("10\n").says("taken as the name");
    sandbox.ok("product --pick '#1' --matrix a.csv").prints("20\n");
}

#[test]
fn one_connection_serves_queries_one_by_one() {
    let sandbox = Sandbox::answered(3, 1, "");
    let script = "mkfifo in out; privmul serve-compute lib/server-1.shard < in > out & exec 3> in \
                  4< out
        for round in 1 2 3; do cat q/server-1.query >&3; timeout 60 head -c 192 <&4 | cmp - r1; \
                  echo $round; done; exec 3>&-; wait $!";
    sandbox.ok(script).prints("1\n2\n3\n");
}

#[test]
#[ignore = "needs util-linux's `script` for a terminal"]
fn a_terminal_gets_progress_and_no_binary() {
    let sandbox = Sandbox::answered(3, 1, "");
    let on_terminal = |command: &str| {
        sandbox.sh(&format!("TERM=xterm script -qec 'stty cols 80 rows 24; {command}' /dev/null"))
    };
    for command in [
        "serve-compute lib/server-1.shard --query q/server-1.query",
        "decode --ticket t r1 r2 r3 --format npy",
        "decode --ticket t",
        "query --library lib --pick 1 --matrix a.csv --ticket u -o -",
    ] {
        let outcome = on_terminal(&format!("privmul {command}"));
        assert!(outcome.status == 1 && outcome.out.contains("is a terminal"), "{outcome:?}");
    }
    sandbox.write(
        "servers",
        (1..=3)
            .map(|server| {
                format!(
                    "{server} sleep {server}; privmul serve-compute lib/server-{server}.shard\n"
                )
            })
            .collect::<String>(),
    );
    let screen =
        on_terminal("privmul run --library lib --pick 2 --matrix a.csv --servers servers").out;
    assert!(
        screen.contains("server 1: answered")
            && screen.contains("server 3: computing")
            && screen.contains("responses: 0 of 3 needed")
            && screen.ends_with("6,2\r\n"),
        "{screen}"
    );
    sandbox.write(
        "servers",
        "1 echo no such host >&2; sleep 0.1\n2 sleep 1\n3 read answer < /dev/tty\n",
    );
    let screen = on_terminal(
        "timeout 20 privmul run --library lib --pick 2 --matrix a.csv --servers servers",
    )
    .out;
    assert!(
        screen.contains("server 1: failed: no such host")
            && screen.contains("server 3: failed after"),
        "{screen}"
    );
}

#[test]
fn surprises_are_warned_of_even_when_quiet() {
    let sandbox = Sandbox::answered(4, 1, "");
    sandbox.write("gap.csv", "5,2,0\n,,\n2,0,2\n");
    sandbox.ok("privmul -q decode --ticket t r? -o c.xlsx").says("c.xlsx gets CSV");
    sandbox.ok("ask -q --pick 2 --matrix gap.csv").says("skipped 1 blank row");
    sandbox.ok("privmul -q store a.csv -n 3 -k 2 -o few").says("no query can run on it");
}
