//! What the comparison's programs share: the caches, the workloads and the reports.

pub mod report;
pub mod subjects;
pub mod workload;
