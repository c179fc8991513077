//! The docs say what the program does.

use crate::sandbox::{ROOT, Sandbox};

#[test]
fn the_tutorials_commands_print_what_it_shows() {
    let sandbox = Sandbox::new();
    let tutorial = sandbox.text(&format!("{ROOT}/docs/tutorial.md"));
    let transcripts = tutorial
        .split("```console\n")
        .skip(1)
        .map(|block| format!("\n{}", block.split("\n```").next().unwrap()));
    let steps: Vec<String> = transcripts
        .flat_map(|text| text.split("\n$ ").skip(1).map(str::to_owned).collect::<Vec<_>>())
        .collect();
    assert!(steps.len() >= 10);
    for step in steps {
        let step = step.replace("\n> ", " ") + "\n";
        let (command, shown) = step.split_once('\n').unwrap();
        sandbox.sh(&format!("exec 2>&1; {command}")).prints(shown);
    }
}

#[test]
fn the_man_pages_are_current() {
    let sandbox = Sandbox::new();
    let outcome = sandbox.sh(&format!("privmul generate man -o man; diff -r man {ROOT}/man"));
    assert_eq!(outcome.status, 0, "run `cargo run -- generate man -o man`\n{}", outcome.out);
    let pages = sandbox.ok("grep -l 'EXIT STATUS' $(grep -l '^privmul ' man/*.1) | wc -l").out;
    assert_eq!(pages.trim(), "15");
}

#[test]
fn the_figures_are_current() {
    let sandbox = Sandbox::new();
    let outcome = sandbox.ok(&format!(
        "PRIVMUL=privmul {ROOT}/examples/figures.sh figures; diff -r figures {ROOT}/docs/figures; \
         ls figures | wc -l"
    ));
    assert_eq!(outcome.out.lines().last().unwrap().trim(), "8");
}

#[test]
fn completions_know_the_subcommands_and_their_flags() {
    let sandbox = Sandbox::new();
    for shell in ["zsh", "fish"] {
        let script = sandbox.ok(&format!("privmul generate {shell}")).out;
        assert!(script.contains("serve-compute") && script.contains("left-privacy"));
    }
    let completed = "set +eu; . <(privmul generate bash); COMP_WORDS=(privmul decode --fa); \
                     COMP_CWORD=2; _privmul privmul --fa decode; echo $COMPREPLY";
    sandbox.ok(completed).prints("--fastest\n");
}
