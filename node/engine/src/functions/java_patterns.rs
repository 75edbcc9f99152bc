//! Rewrites a Java pattern wherever the regular expressions of Rust would read it in another way, or not at all.
//! What is wrong in both is passed on, for the compiler to refuse.

/// Java's `\p{...}` names for the POSIX classes, which hold only ASCII.
const POSIX_CLASSES: [&str; 13] = [
    "Lower", "Upper", "ASCII", "Alpha", "Digit", "Alnum", "Punct", "Graph", "Print", "Blank", "Cntrl", "XDigit",
    "Space",
];
const JAVA_CLASSES: [(&str, &str); 7] = [
    ("javaLowerCase", r"\p{Lowercase}"),
    ("javaUpperCase", r"\p{Uppercase}"),
    ("javaAlphabetic", r"\p{Alphabetic}"),
    ("javaLetter", r"\p{L}"),
    ("javaDigit", r"\p{Nd}"),
    ("javaLetterOrDigit", r"\p{L}\p{Nd}"),
    ("javaWhitespace", r"\p{Z}\t-\r\x1c-\x1f&&[^\xa0\x{2007}\x{202f}]"),
];
const LINE_ENDS: &str = r"\n\r\x85\x{2028}\x{2029}";
const VERTICAL_SPACE: &str = r"\n-\r\x85\x{2028}\x{2029}";
const HORIZONTAL_SPACE: &str = r"\t\p{Zs}\x{180e}";

pub(super) fn translate(pattern: &str) -> String {
    let mut translation = Translation { rest: pattern, ..Translation::default() };
    while let Some(next) = translation.next() {
        translation.put(next);
    }
    translation.out
}

/// The flags that the translation applies itself.
#[derive(Clone, Copy, Default)]
struct Flags {
    dot_takes_all: bool,
    only_newline_ends: bool,
    comments: bool,
    unicode_classes: bool,
}

#[derive(Default)]
struct Translation<'a> {
    rest: &'a str,
    out: String,
    flags: Flags,
    /// The flags outside each open group.
    groups: Vec<Flags>,
    open_classes: usize,
}

impl Translation<'_> {
    fn next(&mut self) -> Option<char> {
        let mut chars = self.rest.chars();
        let next = chars.next()?;
        self.rest = chars.as_str();
        Some(next)
    }

    fn eat(&mut self, token: &str) -> bool {
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn put(&mut self, next: char) {
        let in_class = self.open_classes > 0;
        match next {
            '\\' => self.escape(),
            '#' if self.flags.comments => self.rest = self.rest.split_once('\n').map_or("", |(_, rest)| rest),
            _ if self.flags.comments && next.is_ascii_whitespace() => {}
            '[' => self.open_class(),
            ']' if in_class => {
                self.open_classes -= 1;
                self.out.push(next);
            }
            // Rust has the set operations `~~` and `--`.
            '~' | '-' if in_class && self.out.ends_with(next) => self.literal(next.into()),
            _ if in_class => self.out.push(next),
            '(' => self.open_group(),
            ')' => {
                self.flags = self.groups.pop().unwrap_or(self.flags);
                self.out.push(next);
            }
            '.' if self.flags.dot_takes_all => self.out.push_str("(?s:.)"),
            '.' if !self.flags.only_newline_ends => self.class(true, LINE_ENDS),
            _ => self.out.push(next),
        }
    }

    /// Java has no `[:name:]`, and a `]` that comes first closes nothing.
    fn open_class(&mut self) {
        self.open_classes += 1;
        let negation = if self.eat("^") { "^" } else { "" };
        self.out.extend(["[", negation]);
        if self.eat("]") {
            self.literal(']'.into());
        } else if self.rest.starts_with(':') {
            // An escape would be undone before the name is looked for, so an empty class keeps the two apart.
            self.out.push_str("[a&&b]");
        }
    }

    /// `(?flags)` holds to the end of the group around it, and `(?flags:` within its own.
    fn open_group(&mut self) {
        let after_mark = self.rest.strip_prefix('?').unwrap_or_default();
        let (letters, after) = after_mark.split_at(after_mark.find(|c: char| !"idmsuxU-".contains(c)).unwrap_or(0));
        let is_group = !after.starts_with(')') || letters.is_empty();
        self.groups.extend(is_group.then_some(self.flags));
        if letters.is_empty() || !after.starts_with([')', ':']) {
            return self.out.push('(');
        }
        self.rest = &after[1..];
        self.out.push_str(if is_group { "(?:" } else { "" });
        let mut is_on = true;
        for letter in letters.chars() {
            match letter {
                '-' => is_on = false,
                's' => self.flags.dot_takes_all = is_on,
                'd' => self.flags.only_newline_ends = is_on,
                'x' => self.flags.comments = is_on,
                'U' => self.flags.unicode_classes = is_on,
                'i' | 'm' => self.out.push_str(&format!("(?{}{letter})", if is_on { "" } else { "-" })),
                // Case is folded beyond ASCII with `u` or without.
                _ => {}
            }
        }
    }

    fn escape(&mut self) {
        let Some(letter) = self.next() else { return self.out.push('\\') };
        if let Some(members) = self.named_class(letter) {
            self.class(letter.is_ascii_uppercase(), &members);
        } else if let Some(code) = self.coded(letter) {
            self.literal(code);
        } else if letter == 'Q' {
            let (quoted, rest) = self.rest.split_once(r"\E").unwrap_or((self.rest, ""));
            self.rest = rest;
            quoted.chars().for_each(|literal| self.literal(literal.into()));
        } else if letter.is_ascii_alphanumeric() {
            self.out.extend(['\\', letter]);
        } else {
            self.literal(letter.into());
        }
    }

    /// The members of the class that an escape names.
    fn named_class(&mut self, letter: char) -> Option<String> {
        let posix = |name: &str| format!("[:{}:]", name.to_ascii_lowercase());
        match letter.to_ascii_lowercase() {
            'd' | 's' | 'w' if self.flags.unicode_classes => None,
            'd' => Some(posix("digit")),
            's' => Some(posix("space")),
            'w' => Some(posix("word")),
            'h' => Some(HORIZONTAL_SPACE.to_owned()),
            'v' => Some(VERTICAL_SPACE.to_owned()),
            'p' => {
                let (name, rest) = self.rest.strip_prefix('{')?.split_once('}')?;
                let java = JAVA_CLASSES.iter().find(|(known, _)| *known == name).map(|(_, class)| class.to_string());
                let members = java.or_else(|| POSIX_CLASSES.contains(&name).then(|| posix(name)))?;
                self.rest = rest;
                Some(members)
            }
            _ => None,
        }
    }

    /// The character of an octal escape, a control escape or a pair of surrogates.
    fn coded(&mut self, letter: char) -> Option<u32> {
        let rest = self.rest;
        let number = |digits: Option<&str>, radix| u32::from_str_radix(digits?, radix).ok();
        let (code, length) = match letter {
            '0' => (1..=3).rev().find_map(|length| {
                number(rest.get(..length), 8).filter(|code| *code <= 0o377).map(|code| (code, length))
            })?,
            'c' => (u32::from(rest.bytes().next().filter(u8::is_ascii)? ^ 64), 1),
            'u' if rest.get(4..6) == Some(r"\u") => {
                let units = [number(rest.get(..4), 16)? as u16, number(rest.get(6..10), 16)? as u16];
                (char::decode_utf16(units).next()?.ok().filter(|pair| pair.len_utf16() == 2)?.into(), 10)
            }
            _ => return None,
        };
        self.rest = &rest[length..];
        Some(code)
    }

    fn class(&mut self, negated: bool, members: &str) {
        self.out.extend([if negated { "[^" } else { "[" }, members, "]"]);
    }

    fn literal(&mut self, code: u32) {
        self.out.push_str(&format!(r"\x{{{code:x}}}"));
    }
}
