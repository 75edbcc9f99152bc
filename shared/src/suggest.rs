//! Messages for names that do not exist.

/// The known name that `wrong` is most likely a slip of, if any is close.
pub fn nearest<'a>(wrong: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST_COMPARED: usize = 256;
    if wrong.len() > LONGEST_COMPARED {
        return None;
    }
    let wrong = wrong.to_lowercase();
    let tolerance = (wrong.chars().count() / 3).max(2);
    known
        .into_iter()
        .map(|name| (strsim::osa_distance(&wrong, &name.to_lowercase()), name))
        .filter(|(distance, _)| *distance <= tolerance)
        .min()
        .map(|(_, name)| name)
}

/// `unknown field "Sise"; did you mean "Size"?`, or with no close name, the known ones if they are few.
pub fn unknown<'a>(what: &str, wrong: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_LISTED: usize = 20;
    let known: Vec<&str> = known.into_iter().collect();
    match nearest(wrong, known.iter().copied()) {
        Some(name) => format!("unknown {what} {wrong:?}; did you mean {name:?}?"),
        None if (1..=MOST_LISTED).contains(&known.len()) => {
            format!("unknown {what} {wrong:?}; known: {}", known.join(", "))
        }
        None => format!("unknown {what} {wrong:?}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_close_name_is_offered() {
        assert_eq!(nearest("sise", ["Subject", "Size"]), Some("Size"));
        assert_eq!(nearest("Department", ["Subject", "Size"]), None);
        assert_eq!(unknown("field", "Body", ["Subject", "Size"]), r#"unknown field "Body"; known: Subject, Size"#);
    }
}
