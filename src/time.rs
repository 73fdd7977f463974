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
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        let Some(user) = &self.0 else {
            return micros(START.elapsed());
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
        deadline != NEVER && self.get() >= deadline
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
