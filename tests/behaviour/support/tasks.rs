//! Futures that are polled by hand, so that a test chooses the interleaving.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};

/// A loader that is pending once, and then gives `value`.
pub async fn slow<T>(value: T) -> T {
    futures_lite::future::yield_now().await;
    value
}

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

/// Dropping it cancels the future.
pub struct Task<'a, T> {
    future: Pin<Box<dyn Future<Output = T> + 'a>>,
    woken: Arc<Woken>,
}

impl<'a, T> Task<'a, T> {
    pub fn new(future: impl Future<Output = T> + 'a) -> Self {
        Self {
            future: Box::pin(future),
            woken: Arc::new(Woken(AtomicBool::new(true))),
        }
    }

    /// Runs `future` up to its first wait.
    #[track_caller]
    pub fn start(future: impl Future<Output = T> + 'a) -> Self {
        let mut task = Self::new(future);
        assert!(task.poll().is_pending(), "the future did not wait");
        task
    }

    /// Uses a new waker each time, so that waking an earlier one does not count.
    pub fn poll(&mut self) -> Poll<T> {
        self.woken = Arc::default();
        let waker = Waker::from(Arc::clone(&self.woken));
        self.future.as_mut().poll(&mut Context::from_waker(&waker))
    }

    pub fn is_woken(&self) -> bool {
        self.woken.0.load(SeqCst)
    }

    /// Polls only after a wake-up, as an executor does, so a lost one fails the test.
    #[track_caller]
    pub fn finish(mut self) -> T {
        loop {
            assert!(self.is_woken(), "the future waits, and nothing woke it");
            if let Poll::Ready(output) = self.poll() {
                return output;
            }
        }
    }
}
