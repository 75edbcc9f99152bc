//! As much of the shell's syntax as it takes to find the commands in an example without running it.

/// Each command's words, up to its first redirection.
pub(super) fn commands(script: &str) -> Vec<Vec<String>> {
    let (mut commands, mut words, mut word) = (Vec::new(), Vec::new(), None::<String>);
    let mut characters = script.chars().chain(['\n']).peekable();
    while let Some(character) = characters.next() {
        match character {
            '\'' | '"' => {
                word.get_or_insert_default().extend(characters.by_ref().take_while(|next| *next != character))
            }
            '\\' => {
                if let Some(escaped) = characters.next().filter(|next| *next != '\n') {
                    word.get_or_insert_default().push(escaped);
                }
            }
            '#' if word.is_none() => while characters.next_if(|next| *next != '\n').is_some() {},
            '2' if word.is_none() && characters.peek() == Some(&'>') => {}
            ' ' => words.extend(word.take()),
            '\n' | '|' | ';' | '&' | '<' | '>' => {
                words.extend(word.take());
                commands.push(std::mem::take(&mut words));
            }
            _ => word.get_or_insert_default().push(character),
        }
    }
    commands.retain(|words| !words.is_empty());
    commands
}

#[test]
fn quotes_comments_pipes_and_continued_lines_are_understood() {
    let found = commands("a 'b | c' \\\n  --d \"\" | e - # it's f\ng 2> h");
    assert_eq!(found, [&["a", "b | c", "--d", ""][..], &["e", "-"], &["g"], &["h"]]);
}
