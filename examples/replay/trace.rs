//! A trace in memory, with its keys replaced by numbers so that a replay times only the cache.

use std::collections::HashMap;
use std::io::{self, ErrorKind, Read};

use crate::progress::{self, Progress};
use crate::{decode, lines};

/// At least one request. Keys are numbered from 0, by first appearance.
#[derive(Debug, PartialEq)]
pub struct Trace {
    requests: Vec<u32>,
    distinct: usize,
}

impl Trace {
    pub fn read(input: impl Read, progress: &Progress) -> io::Result<Self> {
        let mut recorder = Recorder::default();
        lines::for_each_key(decode::text(input)?, |key| {
            let count = recorder.requests.len();
            if count.is_multiple_of(progress::STRIDE) {
                progress.show(format_args!(
                    "reading: {:.1} million requests",
                    count as f64 / 1e6
                ));
            }
            recorder.record(key)
        })?;
        recorder.finish()
    }

    pub fn requests(&self) -> &[u32] {
        &self.requests
    }

    /// How many different keys there are.
    pub fn distinct(&self) -> usize {
        self.distinct
    }
}

/// Builds a trace, a request at a time.
#[derive(Default)]
pub struct Recorder {
    requests: Vec<u32>,
    numbers: HashMap<Box<[u8]>, u32>,
}

impl Recorder {
    pub fn record(&mut self, key: &[u8]) -> io::Result<()> {
        let number = match self.numbers.get(key) {
            Some(&number) => number,
            None => {
                let number = u32::try_from(self.numbers.len())
                    .map_err(|_| io::Error::other("there are more than 2^32 distinct keys"))?;
                self.numbers.insert(key.into(), number);
                number
            }
        };
        self.requests.push(number);
        Ok(())
    }

    pub fn finish(self) -> io::Result<Trace> {
        if self.requests.is_empty() {
            let cause = "the trace is empty; expected one key a line";
            return Err(io::Error::new(ErrorKind::InvalidData, cause));
        }
        Ok(Trace {
            requests: self.requests,
            distinct: self.numbers.len(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> io::Result<Trace> {
        Trace::read(bytes, &Progress::hidden())
    }

    #[test]
    fn keys_are_numbered_by_first_appearance() {
        let trace = read(b"/b\n/a\n/b\n/c\n").unwrap();
        assert_eq!(trace.requests(), [0, 1, 0, 2]);
        assert_eq!(trace.distinct(), 3);
    }

    #[test]
    fn keys_that_differ_in_any_byte_stay_distinct() {
        assert_eq!(
            read(b"7\n07\na\nA\ncaf\xe9\ncaf\xe8\n").unwrap().distinct(),
            6
        );
    }

    #[test]
    fn utf16_from_windows_gives_the_trace_of_a_clean_file() {
        let text = "\u{feff}é\r\nb \r\n\r\né\r\n";
        let bytes: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(read(&bytes).unwrap(), read("é\nb\né\n".as_bytes()).unwrap());
    }

    #[test]
    fn input_without_keys_is_an_error() {
        for bytes in [&b""[..], b" \r\n\n", b"\xef\xbb\xbf", b"\xff\xfe"] {
            let error = read(bytes).unwrap_err();
            assert!(error.to_string().contains("empty"), "{bytes:?}: {error}");
        }
    }
}
