//! Storing, restoring and repairing, with damage, forgery, kills and full disks.

use std::io::Write;
use std::process::Stdio;

use crate::sandbox::{PRODUCT, Sandbox, errors, numbers, scattered};

/// Shards of three chunks each, with K = 2, and a copy of them in `good`.
fn chunky(servers: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.matrix("b.csv", 151, 120, scattered);
    sandbox.ok(&format!("privmul store b.csv -n {servers} -k 2 -o lib; cp -r lib good"));
    sandbox
}

fn damage(sandbox: &Sandbox, server: usize, chunk: usize) {
    sandbox.flip(&format!("lib/server-{server}.shard"), 200 + chunk * 8 * 4096);
}

const RESTORES: &str = "rm -rf out; privmul restore lib/*.shard -o out; cmp out/b.csv b.csv; cmp \
                        {out,good}/library.json";

#[test]
fn the_same_input_gives_the_same_bytes_on_any_kernel_and_thread_count() {
    let sandbox = Sandbox::new();
    sandbox.matrix("b.csv", 700, 300, |row, col| scattered(row, col) as f64 / 7.0);
    sandbox.matrix("a.csv", 90, 700, |row, col| scattered(col, row) as f64 / 3.0);
    let everything = |prefix: &str, threads: usize| {
        sandbox.sh(&format!(
            "export {prefix}; p='privmul --threads {threads}'; $p store b.csv -n 6 -k 2 -o lib \
             --force
            $p query --library lib --pick 1 --matrix a.csv --insecure-seed 1 --ticket t -o - | tee \
             q | $p serve-compute lib/*.shard | tee r | $p decode --ticket t
            cksum lib/* q r t"
        ))
    };
    let reference = everything("PRIVMUL_KERNEL=portable", 1);
    assert_eq!(reference.status, 0, "{}", reference.err);
    // The test finds out for itself what the CPU has, so that a kernel cannot go missing in silence.
    #[cfg(target_arch = "x86_64")]
    let has = [
        is_x86_feature_detected!("avx2"),
        is_x86_feature_detected!("avxvnni"),
        is_x86_feature_detected!("avx512vnni"),
        is_x86_feature_detected!("avx512ifma"),
    ];
    #[cfg(not(target_arch = "x86_64"))]
    let has = [false; 4];
    let forced = [("avx2", 2), ("avx-vnni", 1), ("vnni", 2), ("ifma", 1)].into_iter().zip(has);
    for ((kernel, threads), runs) in forced.chain([(("", 3), true)]) {
        let outcome = everything(&format!("PRIVMUL_KERNEL={kernel}"), threads);
        if runs {
            outcome.prints(&reference.out);
        } else {
            outcome.says("this CPU runs only");
            // Past the test harness, which would hide it.
            writeln!(std::io::stderr(), "NOT COMPARED: this CPU cannot run the {kernel} kernel")
                .unwrap();
        }
    }
}

#[test]
fn any_k_shards_restore_and_repair_everything() {
    let sandbox = Sandbox::toy("-n 5 -k 2 --points 9,4,77,1,5");
    sandbox.ok("privmul store a.csv --left-of lib -o left");
    for (first, second) in [(1, 2), (5, 3), (2, 4)] {
        sandbox
            .ok(&format!(
                "for name in lib left; do
            privmul restore $name/server-{{{first},{second}}}.shard -o out-$name; cmp \
                 {{out-,}}$name/library.json
            for i in 1 2 3 4 5; do privmul repair $name/server-{{{first},{second}}}.shard --server \
                 $i -o - | cmp - $name/server-$i.shard; done
            done; cmp out-lib/first.csv first.csv; cmp out-lib/second.csv second.csv; cmp \
                 out-left/a.csv a.csv"
            ))
            .says("exactly");
    }
    sandbox
        .fails(3, "privmul restore lib/server-1.shard lib/server-1.shard -o none")
        .says("give 1 more");
    sandbox.write("out-lib/first.csv", "mine");
    sandbox.fails(1, "privmul restore lib/*.shard -o out-lib").says("--force");
    sandbox
        .fails(1, "privmul repair lib/*.shard --server 1 -o lib/server-2.shard")
        .says("choose another name");
}

#[test]
fn reals_come_back_with_their_labels_within_the_stated_bound() {
    let sandbox = Sandbox::new();
    sandbox.ok("cp -r $DATA/clinic/{models,wards} .; privmul store models -n 4 -k 3 -o lib; \
                privmul store wards --left-of lib -o left");
    for (library, folder, name) in
        [("lib", "models", "components"), ("lib", "models", "ridge"), ("left", "wards", "east")]
    {
        let told = sandbox
            .ok(&format!("privmul restore {library}/server-[2-4].shard -o {library}-out"))
            .err;
        let bound: f64 =
            told.split("within ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
        let [restored, original] = [&format!("{library}-out"), folder]
            .map(|folder| sandbox.text(&format!("{folder}/{name}.csv")));
        assert!(errors(&numbers(&restored), &numbers(&original)).1 <= bound && bound < 1e-2);
        let labels = |text: &str| {
            text.lines().map(|line| line.split(',').next().unwrap().to_owned()).collect::<Vec<_>>()
        };
        assert_eq!(
            (labels(&restored), restored.lines().next()),
            (labels(&original), original.lines().next())
        );
    }
}

#[test]
fn damaged_chunks_are_passed_over_even_when_no_shard_is_whole() {
    let sandbox = chunky(3);
    for server in 1..=3 {
        damage(&sandbox, server, server - 1);
    }
    sandbox
        .ok(RESTORES)
        .says("server-1.shard: damaged: chunk 1 of 3")
        .says("server-3.shard: damaged: chunk 3 of 3");
    sandbox.ok("privmul repair lib/*.shard --server 2 -o - | cmp - good/server-2.shard");
    damage(&sandbox, 1, 1);
    sandbox.fails(3, RESTORES).says("1 usable shard for chunk 2");
    assert!(!sandbox.path("out").exists());
}

#[test]
fn forged_shards_are_named_and_passed_over() {
    let sandbox = chunky(4);
    sandbox.shift("lib/server-1.shard", "/blocks/0/0/0", 1);
    sandbox.fails(4, "privmul restore lib/server-[12].shard -o out").says("server-1.shard: forged");
    sandbox.shift("lib/server-3.shard", "/blocks/0/40/0", 1);
    sandbox.ok(RESTORES).says("server-1.shard: forged").says("server-3.shard: forged");
    // With no K whole shards left, the code corrects each chunk; damage hides this forgery's
    // digest.
    sandbox.shift("lib/server-4.shard", "/blocks/0/75/0", 1);
    sandbox.ok(RESTORES);
    sandbox.ok("cp good/server-1.shard lib; cp good/server-3.shard lib");
    for (server, chunk) in [1, 3, 4].into_iter().zip([0, 1, 0]) {
        damage(&sandbox, server, chunk);
    }
    sandbox.ok(RESTORES).says("server-4.shard: forged: it is off the codeword");
    sandbox.ok("privmul repair lib/*.shard --server 4 -o lib/server-4.shard; cmp \
                {lib,good}/server-4.shard");
}

#[test]
fn a_shard_of_another_library_is_outvoted() {
    let sandbox = chunky(3);
    sandbox.ok("mkdir x; sed '1s/^/1/;1s/^1-/1/' b.csv > x/b.csv; privmul store x -n 3 -k 2 -o \
                other; cp other/server-1.shard lib");
    sandbox.ok(RESTORES).says("server-1.shard: it is not a shard of library");
    sandbox.fails(4, "privmul restore lib/server-[12].shard -o tie").says("different libraries");
}

#[test]
fn a_library_is_replaced_only_with_force_and_then_wholly() {
    let sandbox = Sandbox::toy("-n 8 -k 2");
    sandbox.write("lib/notes.txt", "mine");
    sandbox.write("bad.csv", "1,2\n3,NaN\n");
    sandbox.ok("cp -r lib before");
    sandbox.fails(1, "privmul store first.csv -n 3 -k 1 -o lib").says("--force");
    sandbox
        .fails(1, "privmul store first.csv bad.csv -n 3 -k 1 -o lib --force")
        .says("bad.csv: line 2, column 2");
    // This one fails only after the first matrix is in the new shards.
    sandbox.write("bad.csv", "1,9000000000000000\n");
    sandbox
        .fails(1, "privmul store first.csv bad.csv -n 3 -k 1 -o lib --force")
        .says("row 1, column 2");
    sandbox.fails(1, "privmul store a.csv --left-of lib -o lib --force");
    sandbox.ok("diff -r lib before");
    sandbox
        .ok("privmul store first.csv -n 3 -k 1 -o lib --force; ls -A lib")
        .prints("library.json\nnotes.txt\nserver-1.shard\nserver-2.shard\nserver-3.shard\n");
}

#[test]
fn a_write_that_fails_leaves_the_old_library_or_none() {
    let sandbox = chunky(3);
    sandbox
        .fails(1, "ulimit -f 40; privmul store b.csv -n 4 -k 2 -o lib --force")
        .says("free some space");
    sandbox.fails(1, "ulimit -f 40; privmul store b.csv -n 4 -k 2 -o new");
    sandbox.ok("diff -r lib good; test ! -e new");
}

#[test]
#[ignore = "needs the right to mount a tmpfs in a namespace of its own"]
fn a_full_disk_leaves_the_old_library() {
    let script = "mount -t tmpfs -o size=400k none disk; cp -r good disk/lib
        if privmul store b.csv -n 5 -k 2 -o disk/lib --force; then exit 9; fi; diff -r good \
                  disk/lib";
    chunky(3)
        .ok(&format!("mkdir disk; unshare --map-root-user --mount bash -ec '{script}'"))
        .says("no space left on device");
}

#[test]
fn a_killed_store_leaves_one_whole_library_or_none() {
    let sandbox = Sandbox::toy("-n 4 -k 1");
    sandbox.matrix("b.csv", 300, 300, scattered);
    let store = "store b.csv -n 24 -k 1 --force -o";
    sandbox.ok(&format!("mv lib old; privmul {store} new"));
    let mut survivals = 0;
    for (round, signal) in
        ["KILL", "KILL", "KILL", "KILL", "KILL", "INT", "TERM"].into_iter().enumerate()
    {
        sandbox.ok("rm -rf lib; cp -r old lib");
        let mut child = sandbox
            .command("privmul")
            .args(store.split(' '))
            .arg("lib")
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        // Each round lets the writing get further.
        let grown = || {
            sandbox
                .path("lib/.privmul-staging/server-24.shard")
                .metadata()
                .is_ok_and(|file| file.len() > round as u64 % 5 * 180_000)
        };
        while !grown() && child.try_wait().unwrap().is_none() {}
        sandbox.sh(&format!("kill -{signal} {}", child.id()));
        child.wait().unwrap();
        let hidden = if signal == "KILL" { "-x '.privmul-*'" } else { "" };
        let is_like =
            |other: &str| sandbox.sh(&format!("diff -r {hidden} lib {other}")).status == 0;
        // Only a kill between the last renames may leave no manifest. The old one is then kept.
        let was_swapping = sandbox.path("lib/.privmul-staging/old/library.json").exists()
            && !sandbox.path("lib/library.json").exists();
        assert!(is_like("old") || is_like("new") || (signal == "KILL" && was_swapping), "{round}");
        survivals += usize::from(is_like("old"));
        sandbox.ok(&format!("privmul {store} lib; diff -r lib new"));
    }
    assert!(survivals > 0, "no signal arrived while the shards were being written");
}

#[test]
fn three_hundred_servers_run_with_256_descriptors() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    let script = "ulimit -n 256; privmul store first.csv second.csv -n 300 -k 42 -o lib --force; \
                  ask --pick 2 --matrix a.csv --collude 40
        mkdir r; cat q/* | privmul serve-compute lib/*.shard | split -a 3 -b 192 - r/; privmul \
                  decode --ticket t r/*
        privmul restore lib/*.shard -o out; cmp out/first.csv first.csv";
    sandbox.ok(script).prints(PRODUCT).says("300 responses agree");
}

#[test]
fn a_file_has_one_vote_however_many_shards_it_holds() {
    let sandbox = chunky(3);
    sandbox.ok("mkdir x; echo 666 > x/b.csv; privmul store x -n 9 -k 2 -o other; cat \
                other/*.shard > lib/server-1.shard");
    sandbox.ok(RESTORES).says("server-1.shard: it is not a shard of library");
    assert_eq!(
        sandbox.fails(4, "privmul audit lib/*.shard --json").json()["bad_shards"],
        serde_json::json!([1])
    );
}
