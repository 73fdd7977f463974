//! Operations a second. All caches of a case are built and warmed, then take turns.

use std::hint::black_box;
use std::sync::{Arc, Barrier};
use std::time::{Duration, Instant};

use compare::for_each_subject;
use compare::report::{Figure, Table, median};
use compare::subjects::{MEAN_WEIGHT, Setup, Subject};
use compare::workload::{Zipf, distinct, scramble};

const ROUNDS: usize = 21;
const TURN: Duration = Duration::from_millis(50);
const LIMIT: usize = 131_072;

#[derive(Clone, Copy, PartialEq)]
enum Load {
    Read,
    Aside,
    Churn,
    Ttl,
    Strings,
    HotKey,
    Weights,
}

struct Case {
    load: Load,
    threads: usize,
    limit: usize,
}

impl Case {
    fn name(&self) -> String {
        let load = match self.load {
            Load::Read => "read",
            Load::Aside => "aside",
            Load::Churn => "churn",
            Load::Ttl => "ttl",
            Load::Strings => "strings",
            Load::HotKey => "one hot key",
            Load::Weights => "mixed weights",
        };
        let plural = if self.threads == 1 { "" } else { "s" };
        match self.limit {
            LIMIT => format!("{load}, {} thread{plural}", self.threads),
            limit => format!("{load}, limit {limit}"),
        }
    }

    fn setup(&self) -> Setup {
        let weighted = self.load == Load::Weights;
        Setup {
            limit: self.limit * if weighted { MEAN_WEIGHT } else { 1 },
            ttl: (self.load == Load::Ttl).then_some(Duration::from_secs(60)),
            weighted,
        }
    }

    /// A sequence for each thread, long enough that a key is forgotten before it comes round. At the
    /// largest limit it would not be, so there the sequence outlasts the warm-up and all turns.
    fn keys(&self) -> Vec<Vec<u64>> {
        let count = (self.limit * 6).max(1 << 22) * 2 / self.threads.max(2);
        let zipf = Zipf::new(match self.load {
            Load::Read => self.limit / 2,
            Load::HotKey | Load::Churn => 1,
            _ => self.limit * 8,
        });
        let sequence = |thread| match self.load {
            Load::Churn => distinct(count, thread),
            _ => zipf.draw(count, thread),
        };
        (0..self.threads as u64).map(sequence).collect()
    }

    /// Operations, over all threads, before the first timed turn.
    fn warm_up(&self) -> usize {
        self.limit * if self.load == Load::Churn { 2 } else { 8 }
    }
}

/// Runs for one turn, and returns millions of operations a second.
type Runner<'a> = Box<dyn FnMut() -> f64 + 'a>;

fn runner<'a, T: Sync>(
    case: &Case,
    keys: &'a [Vec<T>],
    operation: impl Fn(&T) + Sync + 'a,
) -> Runner<'a> {
    const STRIDE: usize = 256;
    let mut positions = vec![0; keys.len()];
    let mut run = move |time: Duration, most: usize| {
        let barrier = Barrier::new(keys.len());
        let begun = std::sync::OnceLock::new();
        let work = |keys: &[T], position: &mut usize| {
            barrier.wait();
            let start = *begun.get_or_init(Instant::now);
            let mut done = 0;
            while done < most && start.elapsed() < time {
                keys[*position..][..STRIDE].iter().for_each(&operation);
                *position = (*position + STRIDE) % keys.len();
                done += STRIDE;
            }
            (done, start.elapsed())
        };
        let (done, times): (Vec<_>, Vec<_>) = std::thread::scope(|scope| {
            let threads = keys.iter().zip(&mut positions);
            let threads: Vec<_> = threads
                .map(|(keys, at)| scope.spawn(|| work(keys, at)))
                .collect();
            threads
                .into_iter()
                .map(|thread| thread.join().unwrap())
                .unzip()
        });
        done.iter().sum::<usize>() as f64 / times.iter().max().unwrap().as_secs_f64() / 1e6
    };
    run(Duration::MAX, case.warm_up() / keys.len());
    Box::new(move || run(TURN, usize::MAX))
}

fn numbers<'a, C: Subject<u64, u64>>(case: &Case, keys: &'a [Vec<u64>]) -> Option<Runner<'a>> {
    let cache = C::build(case.setup())?;
    Some(match case.load {
        Load::Read | Load::HotKey => {
            (0..case.limit as u64 / 2)
                .map(scramble)
                .for_each(|key| cache.insert(key, key));
            cache.settle();
            runner(case, keys, move |key| _ = black_box(cache.get(key)))
        }
        Load::Churn => runner(case, keys, move |&key| cache.insert(key, key)),
        _ => runner(case, keys, move |&key| {
            if black_box(cache.get(&key)).is_none() {
                cache.insert(key, key);
            }
        }),
    })
}

fn strings<'a, C: Subject<String, Arc<[u8]>>>(
    case: &Case,
    keys: &'a [Vec<&'a str>],
) -> Option<Runner<'a>> {
    let cache = C::build(case.setup())?;
    Some(runner(case, keys, move |&key| {
        if black_box(cache.get(key)).is_none() {
            cache.insert(key.to_owned(), Arc::from([0; 64]));
        }
    }))
}

fn measure(case: &Case, wanted: &dyn Fn(&str) -> bool) -> Vec<Figure> {
    const KEY_LEN: usize = 24;
    let keys = case.keys();
    let (mut texts, mut words): (Vec<String>, Vec<Vec<&str>>) = Default::default();
    let mut runners = Vec::new();
    if case.load == Load::Strings {
        texts.extend(keys.iter().map(|keys| {
            keys.iter()
                .map(|key| format!("session:{key:016x}"))
                .collect::<String>()
        }));
        words.extend(texts.iter().map(|text| {
            (0..text.len())
                .step_by(KEY_LEN)
                .map(|at| &text[at..at + KEY_LEN])
                .collect()
        }));
        for_each_subject!(C<String, Arc<[u8]>> => if wanted(C::NAME) {
            runners.extend(strings::<C>(case, &words).map(|run| (C::NAME, run)));
        });
    } else {
        for_each_subject!(C<u64, u64> => if wanted(C::NAME) {
            runners.extend(numbers::<C>(case, &keys).map(|run| (C::NAME, run)));
        });
    }

    let rounds: Vec<Vec<f64>> = (0..ROUNDS)
        .map(|_| runners.iter_mut().map(|(_, run)| run()).collect())
        .collect();
    let figure = |(at, &(cache, _)): (usize, &(&'static str, _))| {
        let mut figure = Figure::new(
            cache,
            median(rounds.iter().map(|round| round[at]).collect()),
            1,
        );
        if at > 0 {
            let ratio = median(rounds.iter().map(|round| round[0] / round[at]).collect());
            figure.text += &format!(" ({ratio:.2}×)");
        }
        figure
    };
    runners.iter().enumerate().map(figure).collect()
}

/// A word of `only` that names a cache keeps that cache; any other keeps the cases that have it.
fn table(title: &'static str, cases: Vec<Case>, only: &[String]) -> Table {
    let mut names = Vec::new();
    for_each_subject!(C<u64, u64> => names.push(C::NAME));
    let (caches, words): (Vec<_>, Vec<_>) =
        only.iter().partition(|word| names.contains(&word.as_str()));
    let wanted = |name: &str| {
        caches.is_empty() || name == names[0] || caches.iter().any(|cache| *cache == name)
    };
    let cases = cases
        .iter()
        .filter(|case| words.is_empty() || words.iter().any(|word| case.name().contains(*word)));
    let row = |case: &Case| {
        eprintln!("{}", case.name());
        (case.name(), measure(case, &wanted))
    };
    Table {
        title,
        rows: cases.map(row).collect(),
    }
}

const MIXES: [Load; 3] = [Load::Read, Load::Aside, Load::Churn];

pub fn main_cases(only: &[String]) -> Table {
    let case = |threads| {
        move |load| Case {
            load,
            threads,
            limit: LIMIT,
        }
    };
    let mut cases = Vec::from(MIXES.map(case(2)));
    cases.extend(MIXES.map(case(1)));
    cases.extend([Load::Strings, Load::Ttl].map(case(2)));
    table(
        "Million operations a second at limit 131,072 (more is better)",
        cases,
        only,
    )
}

pub fn cliffs(only: &[String]) -> Table {
    let case = |threads, limit| {
        move |load| Case {
            load,
            threads,
            limit,
        }
    };
    let mut cases = Vec::new();
    for limit in [128, 8_192, 4_194_304] {
        cases.extend(MIXES.map(case(2, limit)));
    }
    cases.extend([Load::HotKey, Load::Weights].map(case(2, LIMIT)));
    cases.extend(MIXES.map(case(32, LIMIT)));
    table(
        "Million operations a second, on two threads unless stated",
        cases,
        only,
    )
}
