//! The command `creditsql`.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    datafusion_credit::cli::run(std::env::args_os()).into()
}
