//! The progress bar on standard error. Like that stream, it belongs to the whole process.

use std::fs::{self, File};
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::flags::MessageFlags;
use super::input::Input;

/// Work that ends sooner shows nothing.
const DELAY: Duration = Duration::from_millis(500);

const BAR: &str = "{wide_bar} {decimal_bytes} of {decimal_total_bytes}";
const SPINNER: &str = "{spinner} {decimal_bytes}";

/// Set only if a bar may be shown.
static METER: OnceLock<Meter> = OnceLock::new();

struct Meter {
    start: Instant,
    bytes: AtomicU64,
    /// Whoever holds this may write to the terminal.
    stage: Mutex<Stage>,
}

enum Stage {
    /// With the inputs, whose sizes are not asked for until they are needed.
    Waiting(Vec<PathBuf>),
    Shown(ProgressBar),
    Ended,
}

/// Takes the bar away when it is dropped.
pub(super) struct Progress;

impl Progress {
    /// Call this before the inputs and outputs are opened.
    pub(super) fn start(inputs: &[Input], flags: &MessageFlags) -> Self {
        if !flags.quiet && !flags.json && io::stderr().is_terminal() {
            let path = |input: &Input| -> PathBuf { input.path().unwrap_or(Path::new("/dev/stdin")).to_owned() };
            let stage = Mutex::new(Stage::Waiting(inputs.iter().map(path).collect()));
            METER.get_or_init(|| Meter { start: Instant::now(), bytes: AtomicU64::new(0), stage });
        }
        Self
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        end();
    }
}

fn stage() -> Option<MutexGuard<'static, Stage>> {
    Some(METER.get()?.stage.lock().unwrap_or_else(PoisonError::into_inner))
}

fn end() {
    if let Some(Stage::Shown(bar)) = stage().map(|mut stage| std::mem::replace(&mut *stage, Stage::Ended)) {
        bar.finish_and_clear();
    }
}

/// There is no bar on a terminal that the run reads or writes documents on.
pub(super) fn give_way_to(file: &File) {
    if METER.get().is_some() && file.is_terminal() {
        end();
    }
}

/// Counts bytes of input. With none, it keeps the spinner turning.
pub(super) fn advance(length: usize) {
    let Some(meter) = METER.get() else { return };
    meter.bytes.fetch_add(length as u64, Ordering::Relaxed);
    let Some(mut stage) = meter.stage.try_lock().ok().filter(|_| meter.start.elapsed() >= DELAY) else { return };
    let bytes = meter.bytes.load(Ordering::Relaxed);
    match &*stage {
        Stage::Waiting(paths) => *stage = Stage::Shown(bar(paths, bytes)),
        Stage::Shown(bar) => bar.set_position(bytes),
        Stage::Ended => {}
    }
}

fn bar(paths: &[PathBuf], bytes: u64) -> ProgressBar {
    let size = |path: &PathBuf| -> Option<u64> {
        fs::metadata(path).map_or(Some(0), |metadata| metadata.is_file().then_some(metadata.len()))
    };
    let total: Option<u64> = paths.iter().map(size).sum();
    let style = ProgressStyle::with_template(if total.is_some() { BAR } else { SPINNER })
        .unwrap_or_else(|_| ProgressStyle::default_spinner());
    let bar = ProgressBar::with_draw_target(total, ProgressDrawTarget::stderr_with_hz(10)).with_style(style);
    bar.set_position(bytes);
    bar
}

/// Does something that may write to the terminal, with the bar out of the way.
pub(super) fn aside<T>(write: impl FnOnce() -> T) -> T {
    match stage().as_deref() {
        Some(Stage::Shown(bar)) => bar.suspend(write),
        _ => write(),
    }
}
