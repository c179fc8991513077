//! Times each kernel alone, on one thread, on every instruction set that this CPU has.
//!
//! Any arguments are words that a row must contain: `cargo bench -- multiply avx2`.

// The kernels are no part of the public API, so this program compiles them for itself.
#[allow(unused, reason = "only some of the module is timed")]
#[path = "../src/field/mod.rs"]
mod field;
#[allow(unused, reason = "only some of the module is timed")]
#[path = "../src/kernel/mod.rs"]
mod kernel;
#[allow(unused, reason = "only some of the module is timed")]
#[path = "../src/parallel/mod.rs"]
mod parallel;

use std::hint::black_box;
use std::time::{Duration, Instant};

use field::{DEFAULT_PRIME, FAST_PRIMES, Field, Seed};
use kernel::{Isa, Kernel};

const PRIMES: [(&str, &[u64]); 5] = [
    ("2^50-27", &[DEFAULT_PRIME]),
    ("fast", &FAST_PRIMES),
    ("65521", &[65521]),
    ("2^31-1", &[(1 << 31) - 1]),
    ("2^61-1", &[(1 << 61) - 1]),
];
/// Each row is repeated for this long, and at least `LEAST_ROUNDS` times.
const TIME_FOR_A_ROW: Duration = Duration::from_millis(150);
const LEAST_ROUNDS: usize = 3;

fn main() {
    rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .use_current_thread()
        .build_global()
        .expect("a first pool");
    println!("{:<48} {:>10} {:>22}", "kernel", "median ms", "G multiply-adds a second");
    for isa in Isa::available() {
        for (prime_name, primes) in PRIMES {
            let kernel = Kernel { field: Field::of_primes(primes, 8).expect("primes"), isa };
            let setting = format!("{} {prime_name}", isa.name());
            for shape in [[256, 256, 256], [1024, 1024, 1024], [1, 2048, 2048], [16, 2048, 2048]] {
                time_multiply(kernel, &setting, shape);
            }
            // One that stays in cache, and one that comes from memory.
            for shape in [[8, 4096], [64, 1 << 18]] {
                time_combine(kernel, &setting, shape);
            }
        }
    }
}

fn time_multiply(kernel: Kernel, setting: &str, [rows, inner, cols]: [usize; 3]) {
    let name = format!("multiply {rows}x{inner}x{cols} {setting}");
    if !is_wanted(&name) {
        return;
    }
    let a = random(kernel, rows, inner);
    let b = random(kernel, inner, cols);
    let mut out = vec![0; rows * cols];
    report(&name, rows * inner * cols, || {
        kernel.multiply_add(a.view(), b.view(), black_box(&mut out)).expect("enough memory")
    });
}

fn time_combine(kernel: Kernel, setting: &str, [count, len]: [usize; 2]) {
    let name = format!("combine {count}x{len} {setting}");
    if !is_wanted(&name) {
        return;
    }
    let weights = random(kernel, 1, count);
    let matrix = random(kernel, count, len);
    let inputs: Vec<&[u64]> = matrix.data.chunks(len).collect();
    let mut out = vec![0; len];
    report(&name, count * len, || kernel.combine(&weights.data, &inputs, black_box(&mut out)));
}

fn random(kernel: Kernel, rows: usize, cols: usize) -> field::Matrix {
    Seed::insecure(0).stream(0).matrix(kernel.field, rows, cols)
}

fn is_wanted(name: &str) -> bool {
    std::env::args().skip(1).all(|word| word.starts_with('-') || name.contains(&word))
}

fn report(name: &str, multiply_adds: usize, mut work: impl FnMut()) {
    let started = Instant::now();
    let mut seconds = Vec::new();
    while seconds.len() < LEAST_ROUNDS || started.elapsed() < TIME_FOR_A_ROW {
        let round = Instant::now();
        work();
        seconds.push(round.elapsed().as_secs_f64());
    }

    seconds.sort_by(f64::total_cmp);
    let median = seconds[seconds.len() / 2];
    let milliseconds = 1e3 * median;
    let billions_a_second = multiply_adds as f64 / median / 1e9;
    println!("{name:<48} {milliseconds:>10.3} {billions_a_second:>22.2}");
}
