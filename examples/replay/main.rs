//! Replays a trace of keys against the cache, to help choose a limit and a policy.
//!
//! ```text
//! cargo run --release --example replay
//! cargo run --release --example replay -- keys.log.gz --limits 10k,100k --threads 2
//! cargo run --release --example replay -- --help
//! ```

mod decode;
mod lines;
mod options;
mod progress;
mod report;
mod run;
mod trace;
mod utf16;
mod zipf;

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use options::{Options, Source};
use progress::Progress;
use report::Table;
use trace::Trace;

fn main() -> ExitCode {
    let options = Options::parse(std::env::args_os()).unwrap_or_else(|error| error.exit());
    match compare(&options, &mut io::stdout(), &Progress::on_terminal()) {
        Ok(()) => ExitCode::SUCCESS,
        // The reader, such as `head`, has seen all that it wants.
        Err(error) if error.kind() == ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(error) => {
            // `eprintln!` would panic if stderr is closed too.
            let _ = writeln!(io::stderr(), "error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// Prints each row as soon as it is known, since a long trace can take minutes.
fn compare(options: &Options, out: &mut impl Write, progress: &Progress) -> io::Result<()> {
    let mut print = |text: String| {
        writeln!(out, "{text}").map_err(|error| explain("cannot write the results", &error))
    };

    let trace = load(&options.source, progress);
    progress.clear();
    let trace = trace.map_err(|error| explain(&options.source.to_string(), &error))?;
    let limits = options.limits_for(trace.distinct());
    let table = Table::new(&trace, &limits, &options.policies);
    print(report::summary(options, &trace))?;
    print(table.heading())?;

    for limit in limits {
        let replay = |&policy| run::replay(&trace, limit, policy, options, progress);
        let outcomes: io::Result<Vec<_>> = options.policies.iter().map(replay).collect();
        progress.clear();
        let outcomes = outcomes.map_err(|error| explain("cannot start a thread", &error))?;
        print(table.row(limit, &outcomes))?;
    }
    Ok(())
}

fn load(source: &Source, progress: &Progress) -> io::Result<Trace> {
    match source {
        Source::BuiltIn => zipf::trace(),
        Source::Stdin => Trace::read(io::stdin().lock(), progress),
        // Not every system says so plainly when asked to open one.
        Source::File(path) if path.is_dir() => Err(ErrorKind::IsADirectory.into()),
        Source::File(path) => Trace::read(File::open(path)?, progress),
    }
}

fn explain(subject: &str, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{subject}: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::fs;
    use std::path::Path;

    fn compare_file(path: &Path, out: &mut impl Write) -> io::Result<()> {
        let options = Options::parse(["replay", path.to_str().unwrap(), "--limits=1,2"]).unwrap();
        compare(&options, out, &Progress::hidden())
    }

    #[test]
    fn every_limit_gets_a_row_with_every_policy() {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, "a\na\nb\na\n").unwrap();
        let mut out = Vec::new();
        compare_file(file.path(), &mut out).unwrap();

        let out = String::from_utf8(out).unwrap();
        let rows: Vec<_> = out
            .lines()
            .skip_while(|l| !l.starts_with("limit"))
            .collect();
        assert_eq!(rows.len(), 3, "{out}");
        assert_eq!(rows[1].matches("25.00%").count(), 3, "{out}");
        assert_eq!(rows[2].matches("50.00%").count(), 3, "{out}");
    }

    #[test]
    fn unusable_file_is_named_with_the_cause_and_prints_no_table() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("empty"), "").unwrap();
        fs::create_dir(folder.path().join("folder")).unwrap();
        for (name, kind) in [
            ("missing", ErrorKind::NotFound),
            ("empty", ErrorKind::InvalidData),
            ("folder", ErrorKind::IsADirectory),
        ] {
            let (path, mut out) = (folder.path().join(name), Vec::new());
            let error = compare_file(&path, &mut out).unwrap_err();
            assert_eq!(error.kind(), kind);
            assert!(error.to_string().starts_with(path.to_str().unwrap()));
            assert!(out.is_empty());
        }
    }

    #[test]
    fn closed_output_ends_the_run_without_a_panic() {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, "a\n").unwrap();
        let (reader, mut writer) = io::pipe().unwrap();
        drop(reader);
        let error = compare_file(file.path(), &mut writer).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::BrokenPipe);
    }
}
