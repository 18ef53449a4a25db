//! What Reprise asks of its allocator beyond allocating.

use std::cell::Cell;
use std::ffi::c_void;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use libmimalloc_sys::{mi_heap_area_t, mi_heap_t};

use crate::sys;

/// A larger block has pages of its own, which anything can use once it is freed.
pub const LARGEST_IN_SHARED_PAGES: u64 = 64 * 1024;

/// A thread surveys its pages at most this often, and for at most a part in [`SURVEY_SHARE`] of its time.
const SURVEY_INTERVAL: Duration = Duration::from_millis(100);
const SURVEY_SHARE: u32 = 500;

/// The sum of what each living thread found last.
static FRAGMENTATION: AtomicU64 = AtomicU64::new(0);

#[derive(Default)]
struct Survey {
    found: Cell<u64>,
    next: Cell<Option<Instant>>,
}

impl Survey {
    fn record(&self, found: u64) {
        FRAGMENTATION.fetch_add(found.wrapping_sub(self.found.replace(found)), Relaxed);
    }
}

impl Drop for Survey {
    fn drop(&mut self) {
        self.record(0);
    }
}

/// The free bytes in pages that are partly in use. A page holds blocks of one size, so these can neither be given
/// back nor take an object of another size. `None` if this thread has asked too recently.
pub fn fragmentation() -> Option<u64> {
    thread_local!(static SURVEY: Survey = Survey::default());
    let survey = |survey: &Survey| {
        let now = Instant::now();
        survey.next.get().is_none_or(|next| next <= now).then(|| {
            // Processor time, or a pause of the process would put off the next survey for hours.
            let before = sys::thread_time();
            survey.record(free_in_own_pages());
            let cost = sys::thread_time().saturating_sub(before);
            survey.next.set(Some(now + SURVEY_INTERVAL.max(cost * SURVEY_SHARE)));
            FRAGMENTATION.load(Relaxed)
        })
    };
    SURVEY.try_with(survey).ok()?
}

#[allow(
    unsafe_code,
    reason = "it keeps 30 MiB of `bench/scale`'s load within the budget, and has no safe wrapper"
)]
fn free_in_own_pages() -> u64 {
    unsafe extern "C" fn add(
        _: *const mi_heap_t,
        page: *const mi_heap_area_t,
        _: *mut c_void,
        _: usize,
        total: *mut c_void,
    ) -> bool {
        // SAFETY: mimalloc passes a valid description, and the pointer that it was given below.
        let (page, total) = unsafe { (&*page, &mut *total.cast::<usize>()) };
        // Whatever the bindings say, `used` counts blocks.
        *total += page.committed.saturating_sub(page.used * page.full_block_size);
        true
    }
    let mut total = 0usize;
    // SAFETY: the heap is this thread's own, and `add` neither allocates nor frees.
    unsafe {
        let heap = libmimalloc_sys::mi_heap_get_default();
        libmimalloc_sys::mi_heap_visit_blocks(heap, false, Some(add), (&raw mut total).cast());
    }
    total as u64
}

/// Gives the system what this thread has freed. The allocator would keep it until the thread is busy again.
#[allow(
    unsafe_code,
    reason = "it saves a fifth of the directory's memory after a start, and has no safe wrapper"
)]
pub fn release_freed() {
    // SAFETY: it takes no pointer, and may be called from any thread at any time.
    unsafe { libmimalloc_sys::mi_collect(true) }
}
