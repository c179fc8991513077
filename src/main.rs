//! The `privmul` command.

fn main() -> std::process::ExitCode {
    privmul::command_line()
}
