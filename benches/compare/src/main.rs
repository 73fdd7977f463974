//! Measures sharded-lru beside other caches, and prints the tables of docs/performance.md.

mod features;
mod hits;
mod tails;
mod throughput;

use std::io;
use std::process::ExitCode;

const USAGE: &str = "\
usage: compare throughput [WORD...]   the main workloads; words pick cases or caches
       compare cliffs [WORD...]       other limits, a hot key, weights, 32 threads
       compare tails                  the slowest inserts
       compare features               what TTLs, statistics and loading cost
       compare hits FOLDER            hit ratios on the traces in FOLDER
Memory is measured by `--bin memory`. With CHARTS=FOLDER, charts are saved there.";

fn run(arguments: &[String]) -> io::Result<()> {
    match arguments {
        [command, only @ ..] if command == "throughput" => {
            let mut table = throughput::main_cases(only);
            table.print();
            table.rows.truncate(6);
            table.draw("throughput", &["StrictLru", "ScanResistant"])?;
        }
        [command, only @ ..] if command == "cliffs" => throughput::cliffs(only).print(),
        [command] if command == "tails" => {
            let table = tails::measure();
            table.print();
            table.draw("tails", &["StrictLru", "ScanResistant"])?;
        }
        [command] if command == "features" => {
            features::inserts().print();
            features::hits().print();
        }
        [command, folder] if command == "hits" => {
            let table = hits::measure(folder.as_ref())?;
            table.print();
            table.draw("hit-ratio", &["StrictLru", "foyer", "16 × lru"])?;
        }
        _ => return Err(io::Error::other(USAGE)),
    }
    Ok(())
}

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    match run(&arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}
