//! Finding a name that may be in another letter case.

/// The position of `wanted` among `names`: the exact one, or else the only one that differs by
/// letter case alone.
pub fn find_name<'a>(names: impl Iterator<Item = &'a str> + Clone, wanted: &str) -> Option<usize> {
    names.clone().position(|name| name == wanted).or_else(|| {
        let wanted = wanted.to_lowercase();
        let mut similar = names.enumerate().filter(|(_, name)| name.to_lowercase() == wanted);
        similar.next().filter(|_| similar.next().is_none()).map(|found| found.0)
    })
}
