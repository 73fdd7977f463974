//! The command line.

use std::ffi::OsString;
use std::fmt;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use sharded_lru::Policy;

const POLICIES: [(&str, Policy); 3] = [
    ("lru", Policy::Lru),
    ("strict-lru", Policy::StrictLru),
    ("scan-resistant", Policy::ScanResistant),
];

/// The most threads or shards that may be asked for.
const MAX_COUNT: usize = 1024;

const ABOUT: &str = "\
Replays a trace against the cache and prints the hit ratio and throughput of each limit and
policy. Each request is a `get`, and an `insert` if that misses. The cache starts empty.";

const ABOUT_TRACES: &str = "\
A trace has one key a line, of any text. Blank lines and spaces around a key are ignored.
Gzip, UTF-16 and line endings are recognised by content. The trace is held in memory, at
4 bytes a request, and its distinct keys too while it is being read.

Examples:
  replay keys.log.gz --limits 10k,100k,1M
  awk '{print $7}' access.log | replay - --policy lru --threads 2";

/// Where the requests come from.
#[derive(Debug, PartialEq)]
pub enum Source {
    BuiltIn,
    Stdin,
    File(PathBuf),
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BuiltIn => f.write_str("built-in Zipf workload (see --help to use your own)"),
            Self::Stdin => f.write_str("standard input"),
            Self::File(path) => path.display().fmt(f),
        }
    }
}

#[derive(Debug)]
pub struct Options {
    pub source: Source,
    pub policies: Vec<Policy>,
    pub threads: usize,
    pub shards: Option<usize>,
    limits: Option<Vec<usize>>,
}

impl Options {
    /// Parses `args`, of which the first is the program's name.
    pub fn parse(
        args: impl IntoIterator<Item = impl Into<OsString> + Clone>,
    ) -> Result<Self, clap::Error> {
        let matches = command().try_get_matches_from(args)?;
        Ok(Self {
            source: match matches.get_one::<PathBuf>("trace") {
                None => Source::BuiltIn,
                Some(path) if path.as_os_str() == "-" => Source::Stdin,
                Some(path) => Source::File(path.clone()),
            },
            policies: list(&matches, "policy")
                .unwrap_or_else(|| POLICIES.map(|(_, policy)| policy).to_vec()),
            threads: matches.get_one("threads").copied().unwrap_or(1),
            shards: matches.get_one("shards").copied(),
            limits: list(&matches, "limits"),
        })
    }

    /// The limits asked for, or else the six largest powers of two up to `distinct`. A limit
    /// beyond the number of distinct keys gains nothing.
    pub fn limits_for(&self, distinct: usize) -> Vec<usize> {
        self.limits.clone().unwrap_or_else(|| {
            let largest = distinct.max(1).ilog2();
            (largest.saturating_sub(5)..=largest)
                .map(|bits| 1 << bits)
                .collect()
        })
    }
}

/// The name that `--policy` takes.
pub fn policy_name(policy: Policy) -> &'static str {
    let named = POLICIES.iter().find(|&&(_, known)| known == policy);
    named.expect("every policy in use came from this list").0
}

fn command() -> Command {
    let option = |name: &'static str| {
        // So that `--threads -1` is reported as a bad count and not as an unknown option.
        Arg::new(name).long(name).allow_negative_numbers(true)
    };
    let list_option = |name| option(name).value_delimiter(',').action(ArgAction::Append);
    let policy = PossibleValuesParser::new(POLICIES.map(|(name, _)| name)).try_map(|given| {
        let named = POLICIES
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(&given));
        named.map(|&(_, policy)| policy).ok_or("no such policy")
    });
    Command::new("replay")
        .about(ABOUT)
        .after_help(ABOUT_TRACES)
        .next_line_help(true)
        .args([
            Arg::new("trace")
                .value_name("TRACE")
                .value_parser(value_parser!(PathBuf))
                .help("A file, or - for standard input [default: a built-in Zipf workload]"),
            list_option("limits")
                .short('l')
                .alias("limit")
                .value_name("N,...")
                .value_parser(parse_limit)
                .help(
                    "Limits in entries, such as 500,20k,1M\n\
                 [default: six powers of two, up to the number of distinct keys]",
                ),
            list_option("policy")
                .short('p')
                .alias("policies")
                .value_name("NAME,...")
                .value_parser(policy)
                .ignore_case(true)
                .help("Policies to show side by side [default: all]"),
            option("threads")
                .short('t')
                .value_name("N")
                .value_parser(parse_count)
                .help(
                    "Threads that share the cache. They take turns along the trace, so its order\n\
                 is roughly kept and hit counts vary a little [default: 1]",
                ),
            option("shards")
                .short('s')
                .value_name("N")
                .value_parser(parse_count)
                .help("Shards, rounded up to a power of two [default: the cache's own choice]"),
        ])
}

/// An option's values in the order given, each once.
fn list<T>(matches: &ArgMatches, name: &str) -> Option<Vec<T>>
where
    T: Copy + PartialEq + Send + Sync + 'static,
{
    let mut values = Vec::new();
    for value in matches.get_many(name)? {
        if !values.contains(value) {
            values.push(*value);
        }
    }
    Some(values)
}

fn parse_limit(text: &str) -> Result<usize, &'static str> {
    let text = text.trim().replace('_', "");
    // "1,000" would otherwise pass for the two limits 1 and 0.
    if text.len() > 1 && text.starts_with('0') && !text.contains('.') {
        return Err("a comma separates limits, so write a thousand as 1000, 1_000 or 1k");
    }
    let (digits, unit) = if let Some(digits) = text.strip_suffix(['k', 'K']) {
        (digits, 1_000)
    } else if let Some(digits) = text.strip_suffix(['m', 'M']) {
        (digits, 1_000_000)
    } else {
        (text.as_str(), 1)
    };
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err("expected a whole number of entries, such as 500, 20k or 1M");
    }
    let limit = digits
        .parse()
        .ok()
        .and_then(|count: usize| count.checked_mul(unit));
    limit.ok_or("the number is too large")
}

fn parse_count(text: &str) -> Result<usize, String> {
    match text.trim().parse() {
        Ok(count @ 1..=MAX_COUNT) => Ok(count),
        _ => Err(format!("expected a whole number from 1 to {MAX_COUNT}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(args: &str) -> Result<Options, clap::Error> {
        Options::parse(["replay"].into_iter().chain(args.split_whitespace()))
    }

    #[test]
    fn no_argument_means_all_policies_on_the_built_in_workload() {
        let options = parse("").unwrap();
        assert_eq!(options.source, Source::BuiltIn);
        assert_eq!(
            options.policies,
            [Policy::Lru, Policy::StrictLru, Policy::ScanResistant]
        );
        assert_eq!((options.threads, options.shards), (1, None));
    }

    #[test]
    fn dash_means_standard_input() {
        assert_eq!(parse("-").unwrap().source, Source::Stdin);
    }

    #[test]
    fn lists_keep_their_order_and_drop_repeats() {
        let options = parse("-l 20k,0,1_000 -l 1k,3M -p scan-resistant,LRU,lru keys").unwrap();
        assert_eq!(options.limits_for(10), [20_000, 0, 1_000, 3_000_000]);
        assert_eq!(options.policies, [Policy::ScanResistant, Policy::Lru]);
        assert_eq!(options.source, Source::File("keys".into()));
    }

    #[test]
    fn default_limits_follow_the_number_of_distinct_keys() {
        let options = parse("").unwrap();
        assert_eq!(options.limits_for(1), [1]);
        assert_eq!(options.limits_for(5), [1, 2, 4]);
        assert_eq!(options.limits_for(5_000), [128, 256, 512, 1024, 2048, 4096]);
    }

    #[test]
    fn bad_option_is_an_error_that_names_the_cause() {
        for (args, cause) in [
            ("--threads 0", "from 1 to 1024"),
            ("--threads -1", "from 1 to 1024"),
            ("--shards 5000", "from 1 to 1024"),
            ("--limits ten", "whole number"),
            ("--limits 0.5M", "whole number"),
            ("--limits 5,,6", "whole number"),
            ("--limits 1,000", "a comma separates limits"),
            ("--limits 99999999999999999M", "too large"),
            ("--policy fifo", "strict-lru"),
            ("--colour", "--colour"),
        ] {
            let error = parse(args).unwrap_err();
            assert!(error.to_string().contains(cause), "{args}: {error}");
            assert_ne!(error.exit_code(), 0);
        }
    }

    #[test]
    fn help_lists_every_option_and_is_no_failure() {
        let help = parse("--help").unwrap_err();
        assert_eq!(help.exit_code(), 0);
        for option in ["--limits", "--policy", "--threads", "--shards"] {
            assert!(help.to_string().contains(option), "{option}");
        }
    }
}
