//! No file is lost, and no failure to write goes unreported.

use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::Stdio;

use crate::sandbox::{PRODUCT, Sandbox, scattered};

const RUN: &str = "privmul run --library lib --pick 2";
const SNAPSHOT: &str = "find . -type f -exec cksum {} + | sort";

#[test]
fn no_output_replaces_an_input() {
    let sandbox = Sandbox::answered(3, 1, "");
    sandbox.ok("cp -r lib $'\\xff'; ln a.csv hard.csv; ln -s a.csv soft.csv; echo 2 > pick
        cp a.csv q/server-4.query; mkdir -p d e/.privmul-staging; cp a.csv d/library.json
        cp a.csv e/.privmul-staging; privmul inspect --json r1 > j");
    let before = sandbox.ok(SNAPSHOT).out;
    for script in [
        "privmul plan --library lib/library.json --svg lib/library.json",
        "privmul plan --library lib --svg lib/server-2.shard",
        &format!("{RUN} --matrix a.csv -o lib/server-1.shard"),
        &format!("{RUN} --matrix - -o a.csv < a.csv"),
        &format!("{RUN} --matrix a.csv >> a.csv"),
        &format!("{RUN} --matrix hard.csv --report soft.csv"),
        &format!("{RUN} --matrix a.csv -o new --report ./new"),
        "privmul run --library lib --pick-file pick --matrix a.csv -o pick",
        "privmul repair $'\\xff' --server 1 -o $'\\xff'/server-2.shard",
        "privmul repair lib/* --server 1 -o lib/library.json",
        "privmul serve-compute lib/server-1.shard -o q/server-1.query < q/server-1.query",
        "privmul decode --ticket t r2 r3 - -o r1 < r1",
        "privmul pack -o j < j",
        "ask --pick 2 --matrix q/server-4.query",
        "privmul query --library lib --pick 2 --matrix a.csv --ticket q/server-1.query -o q",
        "privmul store d/library.json -n 3 -k 1 -o d --force",
        "privmul store e/.privmul-staging/a.csv -n 3 -k 1 -o e",
        &format!("{RUN} --matrix a.csv -o /proc/self/cwd/a.csv"),
    ] {
        sandbox.fails(1, script).says("another of this command's files");
        assert_eq!(sandbox.ok(SNAPSHOT).out, before, "{script}");
    }
    sandbox.ok("privmul restore lib --library lib -o lib; privmul repair lib --library lib --server 2 -o lib/server-2.shard");
}

#[test]
fn only_a_command_that_writes_shards_replaces_one() {
    let sandbox = Sandbox::answered(3, 1, "");
    sandbox.ok("cp -r lib other; ln -s other/server-2.shard link; cp a.csv no.shard
        cp lib/server-1.shard bare; ln -s bare link.shard");
    let before = sandbox.ok(SNAPSHOT).out;
    for script in [
        "privmul serve-compute -o lib/*.shard < q/server-2.query",
        "privmul serve-compute lib/server-1.shard --log other/server-1.shard < q/server-1.query",
        "privmul repair --server 3 -o lib/*.shard",
        "privmul repair lib --server 3 -o link",
        "privmul decode --ticket t r? --report link",
        "privmul decode --ticket t r? -o link.shard",
        "privmul inspect --json r1 | privmul pack -o other/server-1.shard",
        &format!("{RUN} --matrix a.csv -o other/server-1.shard"),
        "privmul plan --library lib --svg other/server-1.shard",
    ] {
        sandbox.fails(1, script).says("is a shard");
        assert_eq!(sandbox.ok(SNAPSHOT).out, before, "{script}");
    }
    sandbox.ok("privmul decode --ticket t r? -o no.shard; cat no.shard").prints(PRODUCT);
    sandbox.ok("for i in 2 3; do
        privmul repair lib --server $i -o new.shard; cmp new.shard lib/server-$i.shard; done
        privmul inspect --json lib/server-1.shard | privmul pack -o new.shard
        cmp new.shard lib/server-1.shard");
}

/// Runs a script whose descriptor 3 is a pipe that nobody reads.
fn with_closed_pipe(script: &str) -> String {
    format!("rm -f gone; mkfifo gone; exec 4<> gone 3> gone 4<&-; {script}")
}

#[test]
fn a_closed_pipe_never_hides_a_missing_output_or_a_verdict() {
    let sandbox = Sandbox::answered(4, 1, "");
    sandbox.ok("cp r4 lie");
    sandbox.lie("lie");
    for (status, files) in [(1, "r?"), (3, "r1"), (4, "r[123] lie")] {
        sandbox.fails(
            status,
            &with_closed_pipe(&format!(
                "privmul decode --ticket t {files} -o p.csv --report - >&3"
            )),
        );
    }
    sandbox.ok(&with_closed_pipe("privmul decode --ticket t r? >&3"));
    sandbox.fails(
        1,
        &with_closed_pipe("privmul plan -n 1 -k 1 --shape 1x1x1 --matrices 1 --json >&3"),
    );
    sandbox.write("case.json", r#"{"prime": 7, "servers": 3, "k": 1, "library": [[[3]]], "pick": 1, "matrix": [[2]], "expect": {"product": [[0]]}}"#);
    sandbox.fails(4, &with_closed_pipe("privmul explain case.json >&3"));

    sandbox.matrix("a.csv", 100_000, 3, scattered);
    sandbox.fails(1, "rm q/*; mkfifo q/server-2.query; head -c 1 q/server-2.query > /dev/null & ask --pick 2 --matrix a.csv").says("server-2.query");
}

#[test]
fn streams_that_do_not_block_are_waited_for() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox.matrix("a.csv", 100_000, 3, scattered);
    sandbox.ok("ask --pick 2 --matrix a.csv; serve 1");
    let [(mut feed, input), (mut drain, output)] = [(); 2].map(|()| UnixStream::pair().unwrap());
    let [input, output] = [input, output].map(|end| {
        end.set_nonblocking(true).unwrap();
        Stdio::from(OwnedFd::from(end))
    });
    let mut child = sandbox
        .command("privmul")
        .args(["serve-compute", "lib/server-1.shard"])
        .stdin(input)
        .stdout(output)
        .spawn()
        .unwrap();
    let pause = || std::thread::sleep(std::time::Duration::from_millis(200));
    pause();
    feed.write_all(&sandbox.read("q/server-1.query")).unwrap();
    drop(feed);
    pause();
    let mut response = Vec::new();
    drain.read_to_end(&mut response).unwrap();
    assert!(child.wait().unwrap().success() && response == sandbox.read("r1"));
}

#[test]
fn a_replaced_file_is_treated_as_cp_would() {
    let sandbox = Sandbox::answered(3, 1, "");
    let decode = "privmul decode --ticket t r? -o";
    let owner = "stat -c '%a %u %g' lib/server-1.shard";
    let before = sandbox.ok(&format!("chmod 640 lib/*; chown 12:34 lib/* || true; {owner}")).out;
    sandbox
        .ok(&format!("umask 077; privmul repair lib --server 1 -o lib/server-1.shard; {owner}"))
        .prints(&before);
    sandbox
        .ok(&format!("umask 077; privmul store first.csv -n 3 -k 1 -o lib --force; {owner}"))
        .prints(&before);
    sandbox
        .ok(&format!("touch open; chmod 666 open; {decode} open; stat -c %a open"))
        .prints("600\n");
    sandbox.ok(&format!("echo old > open; {decode} /proc/self/cwd/open; cat open")).prints(PRODUCT);

    sandbox.fails(1, &format!("ln -s nowhere dangling; {decode} dangling")).says("link to nothing");
    sandbox
        .fails(1, &format!("echo kept > fixed; chmod 444 fixed; {decode} fixed"))
        .says("permission");
    sandbox.ok("test -L dangling -a ! -e nowhere; cat fixed").prints("kept\n");
    sandbox
        .ok(&format!(
            "echo first > log; ln -s /dev/stdout link; {decode} link >> log; test -L link; cat log"
        ))
        .prints(&format!("first\n{PRODUCT}"));
}

/// Makes `close` fail on privmul's temporary file, or `fsync` on a folder, and logs other syncs.
const FAULTS: &str = r#"
use std::os::raw::{c_int, c_long};
unsafe extern "C" { fn syscall(number: c_long, ...) -> c_long; fn __errno_location() -> *mut c_int; }
fn name(file: c_int) -> std::path::PathBuf { std::fs::read_link(format!("/proc/self/fd/{file}")).unwrap_or_default() }
fn fail(code: c_int) -> c_int { unsafe { *__errno_location() = code }; -1 }
#[unsafe(no_mangle)] extern "C" fn fsync(file: c_int) -> c_int {
    if name(file).is_dir() { fail(22) } else { eprintln!("synced"); 0 }
}
#[unsafe(no_mangle)] extern "C" fn close(file: c_int) -> c_int {
    let path = name(file);
    let fails = std::env::var_os("QUOTA").is_some() && path.is_file() && path.to_string_lossy().contains(".privmul-");
    let closed = unsafe { syscall(if cfg!(target_arch = "x86_64") { 3 } else { 57 }, file) };
    if fails { fail(122) } else { closed as c_int }
}"#;

#[test]
fn a_failed_close_is_reported_and_a_folder_that_cannot_be_synced_is_not() {
    let sandbox = Sandbox::answered(3, 1, "");
    sandbox.write("faults.rs", FAULTS);
    sandbox.ok("rustc --edition 2024 --crate-type cdylib faults.rs");
    let faulty = "export LD_PRELOAD=$PWD/libfaults.so";
    let before = sandbox.ok(SNAPSHOT).out;
    for command in [
        "privmul decode --ticket t r? -o p.csv",
        "ask --pick 1 --matrix a.csv",
        "privmul store a.csv -n 3 -k 1 -o lib --force",
    ] {
        sandbox.fails(1, &format!("{faulty} QUOTA=1; {command}")).says("quota");
        assert_eq!(sandbox.ok(SNAPSHOT).out, before, "{command}");
    }
    sandbox.ok(&format!(
        "{faulty}; privmul store a.csv -n 3 -k 1 -o new; privmul repair new --server 1 -o copy"
    ));
    let restored = sandbox.ok(&format!("{faulty}; privmul restore lib -o out"));
    assert_eq!(restored.err.matches("synced").count(), 3);
}

#[test]
fn a_shard_that_is_cut_short_in_use_gives_a_message_and_no_litter() {
    let sandbox = Sandbox::new();
    sandbox.matrix("b.csv", 200, 200, scattered);
    sandbox.matrix("a.csv", 1, 200, scattered);
    sandbox.fails(1, "privmul store b.csv -n 3 -k 1 -o lib; ask --pick 1 --matrix a.csv; mkdir out
        { until ls -A out | grep -q .; do sleep 0.01; done; : > lib/server-1.shard; cat q/server-1.query; } |
        privmul serve-compute lib/server-1.shard -o out/r").says("while it was in use: lib/server-1.shard");
    sandbox.ok("rmdir out");
}

#[test]
fn a_signal_that_the_caller_ignores_stays_ignored() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    let line = |server| {
        format!(
            "{server} kill -HUP $PPID; sleep 0.1; privmul serve-compute lib/server-{server}.shard\n"
        )
    };
    sandbox.write("servers", (1..=3).map(line).collect::<String>());
    sandbox.ok(&format!("nohup {RUN} --matrix a.csv --servers servers")).prints(PRODUCT);
    sandbox.fails(
        129,
        &format!("env --default-signal=HUP {RUN} --matrix a.csv --servers servers; exit $?"),
    );
}

#[test]
fn a_report_on_standard_error_may_go_where_the_product_goes() {
    let sandbox = Sandbox::answered(3, 1, "");
    let report = sandbox.ok("privmul decode --ticket t r? -o p.csv --report -").out;
    for redirection in ["2>&1 | cat > log", "> log 2>&1", ">> log 2>&1"] {
        sandbox.ok(&format!(
            "rm -f log; privmul decode --ticket t r? --report /dev/stderr {redirection}"
        ));
        let log = sandbox.text("log");
        assert!(log.contains(PRODUCT) && log.contains(&report), "{redirection}: {log}");
    }
    sandbox.ok("privmul decode --ticket t r? --report /dev/fd/2 2> log");
    assert!(sandbox.text("log").contains(&report));
    for outputs in ["log > log", "/dev/fd/1 > log", "/dev/fd/3 -o /dev/fd/4 3>> log 4>> log"] {
        sandbox
            .fails(1, &format!("privmul decode --ticket t r? --report {outputs}"))
            .says("another of this");
    }
}

#[test]
fn an_input_that_the_shell_has_emptied_may_take_standard_output() {
    let sandbox = Sandbox::answered(3, 1, "");
    sandbox.ok("for i in 1 2; do privmul decode --ticket t r? > r9; done; cat r9").prints(PRODUCT);
    sandbox.ok("mkdir r8; privmul decode --ticket t r? > r9 2>&1");
    assert!(sandbox.text("r9").contains(PRODUCT));
    sandbox.ok(
        "cp -r lib whole; privmul repair lib --library lib --server 3 -o - > lib/server-3.shard
        diff -r lib whole",
    );
}

#[test]
fn repair_replaces_what_is_in_its_shards_place_and_no_shard_that_it_reads() {
    let sandbox = Sandbox::toy("-n 4 -k 1");
    sandbox.ok("cp -r lib whole");
    let repair = |from: &str| {
        format!("privmul repair {from} --library lib --server 3 -o lib/server-3.shard")
    };
    let stray = "cp lib/server-4.shard lib/server-3.shard";
    let json = "echo '{}' > lib/server-3.shard";
    for (harm, from) in [(stray, "lib/server-1.shard"), (json, "lib")] {
        sandbox.ok(&format!("{harm}; {}; diff -r lib whole", repair(from)));
    }
    for harm in [stray, "head -c -8 lib/server-4.shard > lib/server-3.shard"] {
        sandbox.fails(1, &format!("{harm}; {}", repair("lib"))).says("another of this");
    }
    sandbox
        .fails(1, "privmul repair whole --server 3 -o whole/library.json")
        .says("another of this");
}

#[test]
fn restore_runs_again_over_what_it_wrote() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox.ok("privmul restore lib -o lib; cp -r lib whole; privmul restore lib/* -o lib --force
        diff -r lib whole; echo >> lib/library.json; privmul restore lib --library lib -o lib --force
        : > lib/library.json; privmul restore lib/* -o lib --force; diff -r lib whole");
}

#[test]
fn no_restored_record_replaces_a_shard_or_the_manifest() {
    for (record, cause) in [("server-1.shard", "is a shard"), ("library.json", "another of this")] {
        let sandbox = Sandbox::new();
        sandbox
            .ok(&format!("echo text > {record}; privmul store --bytes {record} -n 3 -k 1 -o lib"));
        let before = sandbox.ok(SNAPSHOT).out;
        sandbox.fails(1, "privmul restore lib/server-2.shard -o lib --force").says(cause);
        assert_eq!(sandbox.ok(SNAPSHOT).out, before);
    }
}

#[test]
fn an_input_is_read_from_where_it_stands_to_its_end() {
    let sandbox = Sandbox::new();
    let restored = "-n 3 -k 1 -o lib --force; privmul restore lib/*.shard -o out; cat out/b.csv";
    // Short and long files are read in different ways.
    for rows in [3, 20_000] {
        let lines = (1..=rows).map(|row| format!("{row}\n")).collect::<String>();
        sandbox
            .ok(&format!(
                "rm -rf out; {{ echo 77; seq {rows}; }} > b.csv; exec < b.csv; read -r first
                privmul store b=- {restored}"
            ))
            .prints(&lines);
    }
    // Its size is given as 0.
    let path = "/proc/sys/kernel/pid_max";
    if let Ok(number) = std::fs::read_to_string(path) {
        sandbox.ok(&format!("rm -r out; privmul store b={path} {restored}")).prints(&number);
    }
}
