//! A scratch folder with `privmul` on the path and `$DATA` for `testdata/`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

pub const PRIVMUL: &str = env!("CARGO_BIN_EXE_privmul");
pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
pub const PRIME: u64 = (1 << 50) - 27;

/// What the toy query gives.
pub const PRODUCT: &str = "-5,10\n6,2\n";

/// Shell functions that every script has.
const PRELUDE: &str = r#"
ask() { privmul query --library lib --ticket t -o q "$@"; }
serve() { for i; do privmul serve-compute lib/server-$i.shard < q/server-$i.query > r$i; done; }
product() { privmul query --library lib --ticket t -o - "$@" | privmul serve-compute lib*/*.shard | privmul decode --ticket t; }
"#;

pub struct Sandbox(tempfile::TempDir);

#[derive(Debug)]
pub struct Outcome {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let outcome = Self {
            status: output.status.code().unwrap_or(-1),
            out: text(&output.stdout),
            err: text(&output.stderr),
        };
        assert!(!outcome.err.contains("panicked"), "{command:?}\n{}", outcome.err);
        outcome
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.err.contains(text), "expected {text:?} in:\n{}", self.err);
        self
    }

    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert_eq!(self.out, text, "{}", self.err);
        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap()
    }
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// `lib` of two small integer matrices, stored with these flags, and `a.csv` to multiply.
    pub fn toy(store: &str) -> Self {
        let sandbox = Self::new();
        sandbox.write("first.csv", "7,1,0\n2,2,9\n1,0,4\n");
        sandbox.write("second.csv", "1,2\n-3,4\n2,-1\n");
        sandbox.write("a.csv", "1,2,0\n2,0,2\n");
        sandbox.ok(&format!("privmul store first.csv second.csv {store} -o lib"));
        sandbox
    }

    /// The toy library with a query in `q`, its ticket `t`, and the responses `r1`…
    pub fn answered(servers: usize, k: usize, query: &str) -> Self {
        let sandbox = Self::toy(&format!("-n {servers} -k {k}"));
        sandbox.ok(&format!("ask --pick second --matrix a.csv {query}; serve $(seq {servers})"));
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&self.read(name)).unwrap()
    }

    pub fn command(&self, program: &str) -> Command {
        let path = format!(
            "{}:{}",
            Path::new(PRIVMUL).parent().unwrap().display(),
            std::env::var("PATH").unwrap()
        );
        let mut command = Command::new(program);
        command
            .current_dir(self.0.path())
            .env("PATH", path)
            .env("DATA", format!("{ROOT}/testdata"))
            .env("XDG_CACHE_HOME", self.path(".cache"))
            .stdin(Stdio::null());
        command
    }

    pub fn sh(&self, script: &str) -> Outcome {
        Outcome::of(self.command("bash").args([
            "-euo",
            "pipefail",
            "-c",
            &format!("{PRELUDE}{script}"),
        ]))
    }

    #[track_caller]
    pub fn fails(&self, status: i32, script: &str) -> Outcome {
        let outcome = self.sh(script);
        assert_eq!(outcome.status, status, "{script}\n{}{}", outcome.out, outcome.err);
        outcome
    }

    #[track_caller]
    pub fn ok(&self, script: &str) -> Outcome {
        self.fails(0, script)
    }

    pub fn inspect(&self, name: &str) -> Value {
        self.ok(&format!("privmul inspect --json {name}")).json()
    }

    /// Writes an altered copy of an artifact, with valid checksums.
    pub fn forge(&self, from: &str, to: &str, alter: impl FnOnce(&mut Value)) {
        let mut value = self.inspect(from);
        alter(&mut value);
        self.write("forged.json", value.to_string());
        self.ok(&format!("privmul pack forged.json -o {to}"));
    }

    /// Adds to the element at a JSON pointer.
    pub fn shift(&self, name: &str, pointer: &str, by: u64) {
        self.forge(name, name, |value| {
            let prime = value.get("modulus").unwrap_or(&value["prime"]).as_u64().unwrap();
            let element = value.pointer_mut(pointer).unwrap();
            *element = ((element.as_u64().unwrap() + by) % prime).into();
        });
    }

    pub fn lie(&self, name: &str) {
        self.shift(name, "/values/0/0", 1);
    }

    pub fn flip(&self, name: &str, at: usize) {
        let mut bytes = self.read(name);
        bytes[at] ^= 0x10;
        self.write(name, bytes);
    }

    /// A CSV file with no labels.
    pub fn matrix<T: ToString>(
        &self,
        name: &str,
        rows: usize,
        cols: usize,
        mut entry: impl FnMut(usize, usize) -> T,
    ) {
        let mut line = |row| {
            (0..cols).map(|col| entry(row, col).to_string()).collect::<Vec<_>>().join(",") + "\n"
        };
        self.write(name, (0..rows).map(&mut line).collect::<String>());
    }
}

/// An arbitrary but fixed number for each place, from −500 to 499.
pub fn scattered(row: usize, col: usize) -> i64 {
    let mixed = (row as u64 * 1_000_003 + col as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 40) as i64 % 1000 - 500
}

/// The cells of a CSV text that are numbers, by row.
pub fn numbers(csv: &str) -> Vec<Vec<f64>> {
    let rows = csv
        .lines()
        .map(|line| line.split(',').filter_map(|cell| cell.parse().ok()).collect::<Vec<f64>>());
    rows.filter(|row| !row.is_empty()).collect()
}

pub fn times(a: &[Vec<f64>], b: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let entry = |row: &Vec<f64>, col: usize| row.iter().zip(b).map(|(a, b)| a * b[col]).sum();
    a.iter().map(|row| (0..b[0].len()).map(|col| entry(row, col)).collect()).collect()
}

/// The worst error in any column against that column's largest value, and the worst of all.
pub fn errors(found: &[Vec<f64>], exact: &[Vec<f64>]) -> (f64, f64) {
    assert_eq!((found.len(), found[0].len()), (exact.len(), exact[0].len()));
    (0..exact[0].len()).fold((0.0, 0.0), |(relative, absolute), col| {
        let error =
            found.iter().zip(exact).map(|(a, b)| (a[col] - b[col]).abs()).fold(0.0, f64::max);
        let largest = exact.iter().map(|row| row[col].abs()).fold(0.0, f64::max);
        (f64::max(relative, error / largest), f64::max(absolute, error))
    })
}
