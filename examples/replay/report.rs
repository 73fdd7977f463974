//! The text of the results.

use sharded_lru::Policy;

use crate::options::{Options, policy_name};
use crate::run::Outcome;
use crate::trace::Trace;

/// What was replayed, and how. It ends in a line break, to stand apart from the table.
pub fn summary(options: &Options, trace: &Trace) -> String {
    let (requests, distinct) = (trace.requests().len(), trace.distinct());
    let shards = options
        .shards
        .map_or("default".into(), |n| grouped(n.next_power_of_two()));
    let mut text = format!(
        "trace:    {}\n\
         requests: {}\n\
         keys:     {} distinct, so the best possible hit ratio is {}\n\
         threads:  {}\n\
         shards:   {shards}\n",
        options.source,
        grouped(requests),
        grouped(distinct),
        percent(requests - distinct, requests),
        options.threads,
    );
    if cfg!(debug_assertions) {
        text += "This is a debug build. Add --release for real throughput.\n";
    }
    text
}

/// A row for each limit, and three columns for each policy. Its widths do not depend on the
/// results, so that rows can be printed as they come.
pub struct Table<'a> {
    policies: &'a [Policy],
    requests: usize,
    limit_width: usize,
    hits_width: usize,
}

impl<'a> Table<'a> {
    pub fn new(trace: &Trace, limits: &[usize], policies: &'a [Policy]) -> Self {
        let requests = trace.requests().len();
        let widths = limits.iter().map(|&limit| grouped(limit).len());
        Self {
            policies,
            requests,
            limit_width: widths.fold("limit".len(), usize::max),
            hits_width: grouped(requests).len().max("hits".len()),
        }
    }

    pub fn heading(&self) -> String {
        let labels = self.cell("hits", "ratio", "Mreq/s");
        let title = |&policy| {
            format!(
                "{:-^1$}",
                format!(" {} ", policy_name(policy)),
                labels.len()
            )
        };
        let titles = self.line("", self.policies.iter().map(title));
        let labels = self.line("limit", self.policies.iter().map(|_| labels.clone()));
        format!("{titles}\n{labels}")
    }

    /// `outcomes` are in the order of the policies.
    pub fn row(&self, limit: usize, outcomes: &[Outcome]) -> String {
        let cell = |outcome: &Outcome| {
            // A coarse clock can see no time pass in a tiny trace.
            let seconds = outcome.elapsed.as_secs_f64().max(1e-6);
            self.cell(
                &grouped(outcome.hits),
                &percent(outcome.hits, self.requests),
                &format!("{:.1}", self.requests as f64 / seconds / 1e6),
            )
        };
        self.line(&grouped(limit), outcomes.iter().map(cell))
    }

    fn cell(&self, hits: &str, ratio: &str, throughput: &str) -> String {
        format!("{hits:>0$} {ratio:>7} {throughput:>6}", self.hits_width)
    }

    fn line(&self, limit: &str, cells: impl Iterator<Item = String>) -> String {
        cells.fold(format!("{limit:>0$}", self.limit_width), |line, cell| {
            line + "   " + &cell
        })
    }
}

fn percent(part: usize, whole: usize) -> String {
    format!("{:.2}%", 100.0 * part as f64 / whole as f64)
}

/// With commas between thousands.
fn grouped(number: usize) -> String {
    match number {
        0..1_000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1_000), number % 1_000),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::progress::Progress;
    use std::time::Duration;

    fn trace(text: &str) -> Trace {
        Trace::read(text.as_bytes(), &Progress::hidden()).unwrap()
    }

    #[test]
    fn policies_stand_side_by_side_in_aligned_columns() {
        let policies = [Policy::Lru, Policy::ScanResistant];
        let table = Table::new(&trace(&"a\n".repeat(2_000)), &[1_000_050], &policies);
        let outcome = |hits, micros| Outcome {
            hits,
            elapsed: Duration::from_micros(micros),
        };
        let row = table.row(1_000_050, &[outcome(5, 100), outcome(1_999, 800)]);
        assert_eq!(
            format!("{}\n{row}", table.heading())
                .lines()
                .collect::<Vec<_>>(),
            [
                "            ------- lru --------   -- scan-resistant --",
                "    limit    hits   ratio Mreq/s    hits   ratio Mreq/s",
                "1,000,050       5   0.25%   20.0   1,999  99.95%    2.5",
            ]
        );
    }

    #[test]
    fn summary_gives_the_best_possible_ratio_and_the_real_shard_count() {
        let options = Options::parse(["replay", "-", "--shards=12"]).unwrap();
        let summary = summary(&options, &trace("a\nb\nc\na\n"));
        assert!(summary.contains("hit ratio is 25.00%"), "{summary}");
        assert!(summary.contains("shards:   16"), "{summary}");
    }
}
