//! The docs say what the program does.

use crate::sandbox::{ROOT, Sandbox};

/// A query's id is random.
fn without_ids(text: &str) -> String {
    let starts_with_id =
        |rest: &str| rest.get(..8).is_some_and(|id| u32::from_str_radix(id, 16).is_ok());
    text.split("query ").map(|rest| if starts_with_id(rest) { &rest[8..] } else { rest }).collect()
}

/// Runs a page's blocks of Python and R, and holds its transcripts to what their commands print.
/// Gives the number of programs and commands.
fn follow(page: &str) -> usize {
    let sandbox = Sandbox::new();
    let mut count = 0;
    sandbox.ok("ln -s $DATA testdata");
    let page = sandbox.text(&format!("{ROOT}/docs/{page}"));
    for block in page.split("\n```").skip(1).step_by(2) {
        let (language, code) = block.split_once('\n').unwrap();
        if let Some((_, program)) =
            [("python", "python3"), ("r", "Rscript")].iter().find(|(name, _)| *name == language)
        {
            sandbox.write("program", code);
            sandbox.ok(&format!("{program} program"));
            count += 1;
        }
        for step in format!("\n{code}").split("\n$ ").skip(1).filter(|_| language == "console") {
            let step = step.replace("\\\n> ", "").replace("\n> ", " ") + "\n";
            let (command, shown) = step.split_once('\n').unwrap();
            let printed = sandbox.sh(&format!("exec 2>&1; {command}")).out;
            assert_eq!(without_ids(&printed), without_ids(shown), "{command}");
            count += 1;
        }
    }
    count
}

#[test]
fn the_tutorials_commands_print_what_it_shows() {
    assert!(follow("tutorial.md") >= 10);
}

#[test]
fn the_pages_for_auditors_and_for_readers_of_the_paper_print_what_they_show() {
    assert!(follow("auditing.md") >= 15 && follow("paper.md") >= 4);
}

#[test]
fn the_readmes_and_the_search_pages_commands_print_what_they_show() {
    assert!(follow("../README.md") >= 4 && follow("search.md") >= 5);
    assert!(follow("secret-libraries.md") >= 4);
}

#[test]
#[ignore = "needs R, and Python with pandas, safetensors and scikit-learn"]
fn the_recipes_work() {
    assert!(follow("recipes.md") >= 12);
}

#[test]
#[ignore = "needs mandoc"]
fn the_man_pages_are_clean() {
    Sandbox::new().ok(&format!("mandoc -T lint {ROOT}/man/*")).prints("");
}

#[test]
fn short_help_fits_one_screen_and_uses_no_bare_letter() {
    let sandbox = Sandbox::new();
    let commands = sandbox.ok("privmul -h | awk '/^  [a-z]/ { print $1 }'").out;
    assert!(commands.starts_with("store\nquery\nserve-compute\ndecode\n"), "{commands}");
    let pages =
        sandbox.ok(&format!("ls {ROOT}/man | sed -n 's/privmul-\\(.*\\)\\.1/\\1/p' | sort")).out;
    sandbox.ok("privmul -h | awk '/^  [a-z]/ { print $1 }' | sort").prints(&pages);
    for command in commands.lines().chain([""]) {
        let help = sandbox.ok(&format!("privmul {command} -h")).out;
        let fits =
            help.lines().count() <= 24 && help.lines().all(|line| line.chars().count() <= 80);
        assert!(fits, "{help}");
        let mut words = help.split(|c: char| !c.is_alphanumeric() && !"<>".contains(c));
        assert!(!words.any(|word| matches!(word.as_bytes(), [b'B'..=b'Z'])), "{help}");
    }
    assert!(sandbox.ok("privmul run --help").out.contains("--degrees"));
}

#[test]
fn the_man_pages_are_current() {
    let sandbox = Sandbox::new();
    let outcome = sandbox.sh(&format!("privmul generate man -o man; diff -r man {ROOT}/man"));
    assert_eq!(outcome.status, 0, "run `cargo run -- generate man -o man`\n{}", outcome.out);
    let pages = sandbox.ok("grep -l 'EXIT STATUS' $(grep -l '^privmul ' man/*.1) | wc -l").out;
    assert_eq!(pages.trim(), "19");
}

#[test]
fn the_figures_are_current() {
    let sandbox = Sandbox::new();
    let outcome = sandbox.ok(&format!(
        "PRIVMUL=privmul {ROOT}/examples/figures.sh figures; diff -r figures {ROOT}/docs/figures; \
         ls figures | wc -l"
    ));
    assert_eq!(outcome.out.lines().last().unwrap().trim(), "8");
    for (figure, file) in [
        ("3a", "servers-50"),
        ("3b", "servers-200"),
        ("4a", "k-12"),
        ("4b", "k-42"),
        ("5a", "matrices-50"),
        ("5b", "matrices-200"),
        ("6a", "collusion-own"),
        ("6b", "collusion-stored"),
    ] {
        sandbox.ok(&format!(
            "privmul explain --paper figure-{figure} --svg - | cmp - figures/{file}.svg"
        ));
    }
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
