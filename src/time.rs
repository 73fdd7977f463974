//! Time as the cache counts it: microseconds in a `u64`, read from the clock only on demand.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use crate::clock::Clock;
use crate::sync::{AtomicU64, Relaxed};

/// A moment, a date since 1970 or a length of time, in microseconds.
pub(crate) type Micros = u64;

/// The deadline that is never reached, and the length of time that leads to it.
pub(crate) const NEVER: Micros = Micros::MAX;

/// Deadlines are rounded down to this, so that a run of writes shares one and the structures
/// that track the earliest seldom change.
pub(crate) const GRAIN: Micros = 250;

/// The end of the year 9999, the last date that RFC 3339 can spell.
pub(crate) const LAST_DATE: Micros = 253_402_300_799_999_999;

/// Saturates at `NEVER`.
#[inline]
pub(crate) fn micros(time: Duration) -> Micros {
    let whole = time.as_secs().saturating_mul(1_000_000);
    whole.saturating_add(time.subsec_micros().into())
}

pub(crate) fn system_time(date: Micros) -> SystemTime {
    UNIX_EPOCH + Duration::from_micros(date.min(LAST_DATE))
}

/// The moment from which the system's time is counted.
struct Start {
    #[cfg(target_os = "linux")]
    coarse: coarsetime::Instant,
    exact: Instant,
}

static START: LazyLock<Start> = LazyLock::new(|| Start {
    #[cfg(target_os = "linux")]
    coarse: coarsetime::Instant::now_without_cache_update(),
    exact: Instant::now(),
});

/// Whether Linux's coarse clock, which is several times cheaper to read, shows that `deadline` is
/// still far off. That clock lags by a timer tick, 10 ms at most on a running machine.
#[cfg(target_os = "linux")]
#[inline]
fn is_far_off(deadline: Micros) -> bool {
    const MOST_LAG: Micros = 1_000_000;
    let elapsed = coarsetime::Instant::now_without_cache_update().duration_since(START.coarse);
    elapsed.as_micros() + MOST_LAG < deadline
}

#[cfg(not(target_os = "linux"))]
fn is_far_off(_: Micros) -> bool {
    false
}

/// The system's clock, or a user's that is kept from running backwards.
#[derive(Clone, Default)]
pub(crate) struct Timebase(Option<Arc<UserClock>>);

struct UserClock {
    clock: Box<dyn Clock>,
    latest: AtomicU64,
}

impl Timebase {
    pub(crate) fn new(clock: impl Clock) -> Self {
        Self(Some(Arc::new(UserClock {
            clock: Box::new(clock),
            latest: AtomicU64::new(0),
        })))
    }

    #[inline]
    pub(crate) fn is_system(&self) -> bool {
        self.0.is_none()
    }

    /// The time of one call. The clock is not read yet.
    #[inline]
    pub(crate) fn now(&self) -> Now<'_> {
        Now {
            base: self,
            reading: NEVER,
        }
    }

    pub(crate) fn read(&self) -> Micros {
        let Some(user) = &self.0 else {
            return micros(START.exact.elapsed());
        };
        let reading = micros(user.clock.elapsed()).min(NEVER / 2);
        // Relaxed: one variable's own order is all that is needed.
        match user.latest.load(Relaxed) {
            latest if latest >= reading => latest,
            _ => user.latest.fetch_max(reading, Relaxed).max(reading),
        }
    }

    pub(crate) fn date(&self) -> Micros {
        let date = match &self.0 {
            Some(user) => user.clock.date(),
            None => SystemTime::now(),
        };
        micros(date.duration_since(UNIX_EPOCH).unwrap_or_default()).min(LAST_DATE)
    }
}

/// The time of one call, read when a deadline first needs it and then kept.
pub(crate) struct Now<'a> {
    base: &'a Timebase,
    /// `NEVER` until read.
    reading: Micros,
}

impl Now<'_> {
    #[inline]
    pub(crate) fn get(&mut self) -> Micros {
        if self.reading == NEVER {
            self.reading = self.base.read();
        }
        self.reading
    }

    #[inline]
    pub(crate) fn reached(&mut self, deadline: Micros) -> bool {
        let is_unread = self.reading == NEVER && self.base.is_system();
        deadline != NEVER && !(is_unread && is_far_off(deadline)) && self.get() >= deadline
    }

    /// The deadline that lies `span` ahead.
    #[inline]
    pub(crate) fn after(&mut self, span: Micros) -> Micros {
        if span == NEVER {
            return NEVER;
        }
        match self.get().saturating_add(span) {
            NEVER => NEVER,
            deadline => deadline - deadline % GRAIN,
        }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::{Timebase, is_far_off};

    #[test]
    fn coarse_clock_settles_only_deadlines_that_are_over_a_second_away() {
        let now = Timebase::default().read();
        assert!(!is_far_off(now));
        assert!(!is_far_off(now + 500_000));
        assert!(is_far_off(now + 3_600_000_000));
    }
}
