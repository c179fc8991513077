//! `run` against commands that hang, die, flood and lie.

use serde_json::json;

use crate::sandbox::{PRODUCT, Sandbox, scattered};

pub const RUN: &str = "timeout 100 privmul run --library lib --pick 2 --matrix a.csv --servers \
                   servers --report report";

/// Starts a process that outlives its shell's interest, and notes it in `pids`.
const HANG: &str = "sleep 1000 & echo $! >> pids; wait";

/// Writes the servers file; `@` stands for the honest command, which waits for `ready` to hold.
pub fn roster(sandbox: &Sandbox, ready: &str, commands: &[&str]) {
    let line = |(command, server): (&&str, usize)| {
        let honest = format!(
            "{{ until {ready}; do sleep 0.01; done; privmul serve-compute \
             lib/server-{server}.shard; }}"
        );
        format!("{server} {}\n", command.replace('@', &honest))
    };
    sandbox.write(
        "servers",
        "# The servers\n\n".to_owned() + &commands.iter().zip(1..).map(line).collect::<String>(),
    );
}

/// A killed process may linger as a zombie until init collects it.
fn assert_none_left(sandbox: &Sandbox) {
    sandbox.ok("test -s pids; for pid in $(cat pids); do
        timeout 20 sh -c \"while grep -qs '^State:.[^Z]' /proc/$pid/status; do sleep 0.01; done\"; \
                done");
}

#[test]
fn bad_servers_cost_only_their_own_responses() {
    let sandbox = Sandbox::toy("-n 9 -k 1");
    // Too large for a pipe to take in while nobody reads.
    sandbox.matrix("a.csv", 60_000, 3, scattered);
    let expected = sandbox.ok("product --pick 2 --matrix a.csv").out;
    let stubborn = format!("trap '' TERM; {HANG}");
    roster(
        &sandbox,
        "test -s pids",
        &[
            &stubborn,
            "@",
            "exit 7",
            "yes",
            "@",
            "yes >&2",
            "@ | head -c 9999",
            "kill -STOP $$",
            "@; yes",
        ],
    );
    sandbox.ok(RUN).prints(&expected).says("3 responses pass the hidden check");
    let report = sandbox.json("report");
    assert_eq!(report["used"], json!([2, 5, 9]));
    assert!(
        report["servers"][1]["bytes_sent"].as_u64().unwrap() > 8 * 180_000
            && report["servers"][1]["seconds"].as_f64().unwrap() > 0.0
    );
    assert_eq!(
        [&report["servers"][0]["outcome"], &report["servers"][2]["exit_status"]],
        [&json!("stopped"), &json!(7)]
    );
    assert_none_left(&sandbox);
}

#[test]
fn a_liar_is_named_and_a_response_counts_only_for_its_own_command() {
    let sandbox = Sandbox::toy("-n 7 -k 1");
    let lie = r#"privmul serve-compute lib/server-1.shard | privmul inspect --json | sed 's/"values":\[\[[0-9]*/"values":[[1/' | privmul pack; touch lied"#;
    // Server 6 hands its query to server 7's command, which answers it.
    let thief = "until test -e stolen; do sleep 0.01; done; privmul serve-compute lib/server-6.shard < \
         stolen; touch posed";
    let victim = "cat > part; mv part stolen";
    roster(&sandbox, "test -e lied -a -e posed", &[lie, "@", "@", "@", "@", victim, thief]);
    sandbox
        .ok(&format!("{RUN} --liars 1"))
        .prints(PRODUCT)
        .says("server 1 lied")
        .says("its command gave server 6's response");
    assert_eq!(
        (&sandbox.json("report")["liars"], &sandbox.json("report")["used"]),
        (&json!([1]), &json!([2, 3, 4, 5]))
    );
    sandbox.fails(4, &format!("rm lied; {RUN} --liars 1 --detect-only")).prints("");
}

#[test]
fn a_timeout_lists_what_happened_at_each_server() {
    let sandbox = Sandbox::toy("-n 4 -k 1");
    roster(
        &sandbox,
        "true",
        &["@", HANG, r"printf 'first\nno \033[2J disk\n\n' >&2; exit 5", "echo Welcome"],
    );
    let outcome = sandbox
        .fails(3, &format!("{RUN} --timeout 2 -o out"))
        .says("timed out")
        .says("server 1: answered")
        .says("server 2: no response yet");
    outcome.says("exit status 5; it said: no \\u{1b}[2J disk").says("server 4: failed");
    assert!(!sandbox.path("out").exists());
    assert_none_left(&sandbox);
}

#[test]
fn ctrl_c_leaves_no_process() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    roster(
        &sandbox,
        "true",
        &[HANG, "@", "trap '' INT TERM; sleep 1000 & echo $! >> pids; kill -INT $PPID; wait"],
    );
    let status = sandbox.command("privmul").args(RUN.split(' ').skip(3)).output().unwrap().status;
    assert_eq!(std::os::unix::process::ExitStatusExt::signal(&status), Some(2));
    assert_none_left(&sandbox);
}

#[test]
fn each_command_gets_its_own_query_and_nothing_else_is_written() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    roster(&sandbox, "true", &["tee got1 | @", "tee got2 | @", "tee got3 | @"]);
    sandbox.ok(&format!("mkdir tmp; TMPDIR=tmp {RUN}; rmdir tmp")).prints(PRODUCT);
    assert!((1..=3).all(|server| sandbox.inspect(&format!("got{server}"))["server"] == server));
    sandbox
        .ok("echo $(ls -A)")
        .prints("a.csv first.csv got1 got2 got3 lib report second.csv servers\n");
}

#[test]
fn without_servers_it_runs_here_through_no_shell_and_says_that_is_not_private() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox
        .ok("mv lib './-$(touch owned) x'; privmul run --library='-$(touch owned) x' --pick 2 \
             --matrix a.csv")
        .prints(PRODUCT)
        .says("no privacy");
    assert!(!sandbox.path("owned").exists());
    sandbox
        .ok("privmul store first.csv second.csv -n 40 -k 12 -o lib; ulimit -n 64; privmul run \
             --library lib --pick 2 --matrix a.csv")
        .prints(PRODUCT);
}

#[test]
fn a_bad_servers_file_is_refused_before_any_command_runs() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    for (status, lines, message) in [
        (1, "4 true", "line 2"),
        (1, "ssh host", "line 2"),
        (1, "1 true", "listed twice"),
        (3, "2 true", "add 1 more"),
    ] {
        sandbox.write("servers", format!("1 touch ran\n{lines}\n"));
        sandbox.fails(status, RUN).says(message);
    }
    assert!(!sandbox.path("ran").exists());
}

#[test]
fn the_timeout_covers_a_matrix_that_never_arrives() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox
        .fails(
            3,
            "mkfifo silent; timeout 60 privmul run --library lib --pick 2 --matrix silent \
             --timeout 0.2",
        )
        .says("reading the matrix");
}

#[test]
fn missing_servers_are_pointed_out() {
    let sandbox = Sandbox::toy("-n 5 -k 1");
    roster(&sandbox, "true", &["@"; 4]);
    sandbox.ok(&format!("{RUN} --stragglers 2")).prints(PRODUCT).says("only 4 servers are listed");
    sandbox
        .fails(1, "rm lib/*.shard; privmul run --library lib --pick 2 --matrix a.csv")
        .says("--servers");
}
