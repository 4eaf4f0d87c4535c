//! SIGINT, SIGTERM and SIGHUP as a request to stop reading.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Once};
use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

static RECEIVED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Signals that are closer together count as one: `timeout` sends one to the process and another to its group.
const REPEAT_DELAY: Duration = Duration::from_millis(250);

/// From now on the first signal is only noted, and a later one kills.
pub(super) fn catch() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let kills = raised_after_first_signal();
        for signal in [SIGINT, SIGTERM].into_iter().chain(hangup()) {
            // Handlers run in this order. A signal that cannot be caught goes on killing, which is safe.
            let _ = flag::register_conditional_default(signal, Arc::clone(&kills))
                .and_then(|_| flag::register(signal, Arc::clone(&RECEIVED)));
        }
    });
}

/// A flag that is raised one to two `REPEAT_DELAY`s after the first signal, or with it if no thread can be started.
fn raised_after_first_signal() -> Arc<AtomicBool> {
    let flag = Arc::new(AtomicBool::new(false));
    let raised = Arc::clone(&flag);
    let timer = thread::Builder::new().spawn(move || {
        while !received() {
            thread::sleep(REPEAT_DELAY);
        }
        thread::sleep(REPEAT_DELAY);
        raised.store(true, Ordering::Relaxed);
    });
    if timer.is_ok() { flag } else { Arc::clone(&RECEIVED) }
}

/// SIGHUP, if it is known not to be ignored, as it is under `nohup`.
#[cfg(unix)]
fn hangup() -> Option<i32> {
    use signal_hook::consts::SIGHUP;
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let ignored = u64::from_str_radix(status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?.trim(), 16).ok()?;
    (ignored & 1 << (SIGHUP - 1) == 0).then_some(SIGHUP)
}

#[cfg(not(unix))]
fn hangup() -> Option<i32> {
    None
}

pub(super) fn received() -> bool {
    RECEIVED.load(Ordering::Relaxed)
}
