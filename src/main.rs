//! The `privmul` command. It is a crate of its own, and so can use only the library's public API.

mod cli;
/// The command words its counts and lists as the library's errors do.
mod display;

fn main() -> std::process::ExitCode {
    cli::main()
}
