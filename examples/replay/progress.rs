//! One status line that rewrites itself, on a terminal only.

use std::fmt;
use std::io::{self, IsTerminal, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// Callers report once in this many requests, which is too seldom to affect the timing.
pub const STRIDE: usize = 1 << 16;

/// The time between redraws, and before the first, so that a short run shows nothing.
const PAUSE: Duration = Duration::from_millis(200);

pub struct Progress(Option<Mutex<StatusLine<io::Stderr>>>);

impl Progress {
    /// Draws on stderr if that is a terminal.
    pub fn on_terminal() -> Self {
        let stderr = io::stderr();
        if !stderr.is_terminal() {
            return Self::hidden();
        }
        Self(Some(Mutex::new(StatusLine::new(stderr, Instant::now()))))
    }

    pub fn hidden() -> Self {
        Self(None)
    }

    pub fn show(&self, status: fmt::Arguments<'_>) {
        self.draw(|line| line.show(status, Instant::now()));
    }

    /// Call this before printing anything else.
    pub fn clear(&self) {
        self.draw(StatusLine::clear);
    }

    /// Neither a slow terminal nor a broken one holds up the other threads.
    fn draw(&self, draw: impl FnOnce(&mut StatusLine<io::Stderr>) -> io::Result<()>) {
        if let Some(Ok(mut line)) = self.0.as_ref().map(Mutex::try_lock) {
            let _ = draw(&mut line);
        }
    }
}

/// Erases with spaces, because not every terminal knows escape codes.
struct StatusLine<W> {
    terminal: W,
    drawn_at: Instant,
    width: usize,
}

impl<W: Write> StatusLine<W> {
    fn new(terminal: W, now: Instant) -> Self {
        Self {
            terminal,
            drawn_at: now,
            width: 0,
        }
    }

    fn show(&mut self, status: fmt::Arguments<'_>, now: Instant) -> io::Result<()> {
        if now < self.drawn_at + PAUSE {
            return Ok(());
        }
        let padded = format!("{:1$}", status.to_string(), self.width);
        (self.drawn_at, self.width) = (now, padded.len());
        write!(self.terminal, "\r{padded}")
    }

    fn clear(&mut self) -> io::Result<()> {
        match std::mem::take(&mut self.width) {
            0 => Ok(()),
            width => write!(self.terminal, "\r{}\r", " ".repeat(width)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_run_draws_nothing() {
        let start = Instant::now();
        let mut line = StatusLine::new(Vec::new(), start);
        line.show(format_args!("1%"), start + PAUSE / 2).unwrap();
        line.clear().unwrap();
        assert_eq!(line.terminal, b"");
    }

    #[test]
    fn each_status_covers_the_last_and_clearing_leaves_a_blank_line() {
        let start = Instant::now();
        let mut line = StatusLine::new(Vec::new(), start);
        line.show(format_args!("99%"), start + PAUSE).unwrap();
        line.show(format_args!("too soon"), start + PAUSE).unwrap();
        line.show(format_args!("1%"), start + PAUSE * 2).unwrap();
        line.clear().unwrap();
        assert_eq!(line.terminal, b"\r99%\r1% \r   \r");
    }
}
