//! The command `creditsql`.

use libmimalloc_sys::{mi_option_get, mi_option_set_default, mi_option_t};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// mimalloc's option for the milliseconds after which it gives freed memory back. Its crate has no name for it.
const PURGE_DELAY: mi_option_t = 15;

/// Screening frees the buffers of some columns and fills as many for the next, about once a second. That is also how
/// often mimalloc gives memory back by default, and the system would have to clear it each time.
/// `MIMALLOC_PURGE_DELAY` in the environment still has the last word.
fn keep_freed_memory_for_reuse() {
    // SAFETY: these calls only read and write a number in a table, and no other thread has started.
    unsafe {
        // The usual value shows that the option still has this number.
        if mi_option_get(PURGE_DELAY) == 1000 {
            mi_option_set_default(PURGE_DELAY, 5000);
        }
    }
}

fn main() -> std::process::ExitCode {
    keep_freed_memory_for_reuse();
    datafusion_credit::cli::run(std::env::args_os()).into()
}
