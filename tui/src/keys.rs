//! The one table of keys. Dispatch, the hint bar and the help page all read it, so they cannot disagree.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

/// Where a binding holds. Several hold at once, and the innermost wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Context {
    Anywhere,
    /// Wherever letters are not being typed.
    Browsing,
    List,
    Query,
    Running,
    Tree,
    Editor,
    Completion,
    Results,
    Groups,
    Objects,
    Drilled,
    Inspector,
    Live,
    Tail,
    Shards,
    Filter,
    Cluster,
    Nodes,
    Queries,
    Tasks,
    Command,
    Picker,
    Prompt,
    Confirm,
    Help,
}

/// The screens, named as in the title bar.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tab {
    Query,
    Live,
    Shards,
    Cluster,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Quit,
    Help,
    Show(Tab),
    Examples,
    History,
    NextPane,
    PreviousPane,
    Up,
    Down,
    Left,
    Right,
    PageUp,
    PageDown,
    First,
    Last,
    Accept,
    Back,
    Run,
    Cancel,
    Edit,
    NewLine,
    Complete,
    NextLanguage,
    NewSheet,
    NextSheet,
    CloseSheet,
    Save,
    EditOutside,
    Find,
    FindNext,
    Copy,
    CopyAll,
    Zoom,
    Sort,
    Chart,
    Export,
    Pause,
    Command,
    Mark,
    MarkAll,
    Merge,
    Expire,
    Delete,
}

pub(crate) struct Binding {
    pub context: Context,
    /// Names as [`name`] gives them, with spaces between. The hint bar shows the first.
    pub keys: &'static str,
    pub action: Action,
    /// Its word in the hint bar; empty to leave it out.
    pub hint: &'static str,
    pub help: &'static str,
}

const fn bind(context: Context, keys: &'static str, action: Action, hint: &'static str, help: &'static str) -> Binding {
    Binding { context, keys, action, hint, help }
}

pub(crate) const BINDINGS: &[Binding] = {
    use {Action as A, Context as C};
    &[
        bind(C::Browsing, "e", A::Examples, "examples", "Choose an example query"),
        bind(C::Browsing, "h", A::History, "history", "Choose an earlier query"),
        bind(C::Browsing, "1", A::Show(Tab::Query), "", "Show the Query screen"),
        bind(C::Browsing, "2", A::Show(Tab::Live), "", "Show the Live screen"),
        bind(C::Browsing, "3", A::Show(Tab::Shards), "", "Show the Shards screen"),
        bind(C::Browsing, "4", A::Show(Tab::Cluster), "", "Show the Cluster screen"),
        bind(C::Browsing, ":", A::Command, "", "Go anywhere by name, as in :nodes or :shards 2025"),
        bind(C::Browsing, "?", A::Help, "help", "Show this page"),
        bind(C::Browsing, "q", A::Quit, "quit", "Quit"),
        bind(C::Anywhere, "ctrl+o", A::Examples, "examples", "Choose an example query"),
        bind(C::Anywhere, "ctrl+r", A::History, "", "Choose an earlier query"),
        bind(C::Anywhere, "f1", A::Help, "help", "Show this page"),
        bind(C::Anywhere, "ctrl+c ctrl+q", A::Quit, "", "Quit"),
        bind(C::List, "↑ k", A::Up, "", "Move up"),
        bind(C::List, "↓ j", A::Down, "", "Move down"),
        bind(C::List, "←", A::Left, "", "Move left"),
        bind(C::List, "→", A::Right, "", "Move right"),
        bind(C::List, "pgup", A::PageUp, "", "Move a page up"),
        bind(C::List, "pgdn", A::PageDown, "", "Move a page down"),
        bind(C::List, "home g", A::First, "", "Go to the first row"),
        bind(C::List, "end G", A::Last, "", "Go to the last row"),
        bind(C::Query, "tab", A::NextPane, "pane", "Go to the next pane"),
        bind(C::Query, "shift+tab", A::PreviousPane, "", "Go to the previous pane"),
        bind(C::Query, "ctrl+l", A::NextLanguage, "language", "Switch to the next language"),
        bind(C::Query, "f5", A::Run, "", "Run the query again"),
        bind(C::Query, "ctrl+t", A::NewSheet, "", "Open a new tab"),
        bind(C::Query, "ctrl+n", A::NextSheet, "", "Go to the next tab"),
        bind(C::Query, "alt+w", A::CloseSheet, "", "Close this tab"),
        bind(C::Query, "ctrl+s", A::Save, "", "Save the query under a name"),
        bind(C::Query, "ctrl+g", A::EditOutside, "", "Edit the query in $EDITOR"),
        bind(C::Running, "esc ctrl+c", A::Cancel, "cancel", "Cancel it"),
        bind(C::Tree, "enter", A::Accept, "query it", "Show a table's rows, or a field's distribution"),
        bind(C::Tree, "→", A::Right, "open", "Open an application, a table or a link"),
        bind(C::Tree, "←", A::Left, "", "Close it, or go to its parent"),
        bind(C::Tree, "/", A::Edit, "", "Edit the query"),
        bind(C::Editor, "enter", A::Run, "run", "Run the query"),
        bind(C::Editor, "↑", A::Up, "", "Go to the line or part above"),
        bind(C::Editor, "↓", A::Down, "next line", "Go to the line or part below"),
        bind(C::Editor, "ctrl+space", A::Complete, "complete", "List what can be written here"),
        bind(C::Editor, "alt+enter ctrl+j", A::NewLine, "", "Start a new line"),
        bind(C::Editor, "esc", A::Back, "leave", "Leave the editor"),
        bind(C::Completion, "tab enter", A::Accept, "accept", "Write the chosen word"),
        bind(C::Completion, "↑", A::Up, "", "Choose the word above"),
        bind(C::Completion, "↓", A::Down, "next", "Choose the word below"),
        bind(C::Completion, "esc", A::Back, "close", "Close the list"),
        bind(C::Groups, "enter", A::Accept, "drill down", "Query what is in this group"),
        bind(C::Objects, "enter", A::Accept, "inspect", "Show all of this row, and its links"),
        bind(C::Drilled, "esc backspace", A::Back, "back", "Go back to the groups"),
        bind(C::Results, "/", A::Edit, "edit", "Edit the query"),
        bind(C::Results, "s", A::Sort, "sort", "Sort by this column: down, up, not at all"),
        bind(C::Results, "w", A::Export, "export", "Write the rows to a file"),
        bind(C::Results, "f", A::Find, "find", "Find text in the results"),
        bind(C::Results, "n", A::FindNext, "", "Find it again"),
        bind(C::Results, "y", A::Copy, "", "Copy this value"),
        bind(C::Results, "Y", A::CopyAll, "", "Copy the fetched rows"),
        bind(C::Results, "c", A::Chart, "", "Hide or show the chart"),
        bind(C::Results, "z", A::Zoom, "", "Give the results the whole screen"),
        bind(C::Inspector, "enter", A::Accept, "follow link", "Go to the linked object, or list them all"),
        bind(C::Inspector, "esc backspace", A::Back, "back", "Go back"),
        bind(C::Inspector, "/", A::Edit, "", "Edit the query"),
        bind(C::Tail, "space p", A::Pause, "pause", "Pause or resume; nothing is missed meanwhile"),
        bind(C::Tail, "/", A::Edit, "edit", "Edit the query"),
        bind(C::Tail, "x", A::Cancel, "stop", "End the query"),
        bind(C::Tail, "enter", A::Run, "restart", "Start the query afresh"),
        bind(C::Tail, "w", A::Export, "", "Write the tail to a file"),
        bind(C::Live, "tab shift+tab", A::NextPane, "", "Go to the editor or the tail"),
        bind(C::Shards, "/", A::Edit, "filter", "Filter by name or state"),
        bind(C::Shards, "enter", A::Accept, "query", "Query this shard"),
        bind(C::Shards, "space", A::Mark, "mark", "Mark it; m, x and d then work on all that are marked"),
        bind(C::Shards, "a", A::MarkAll, "", "Mark all that pass the filter, or none"),
        bind(C::Shards, "m", A::Merge, "merge", "Merge its batches"),
        bind(C::Shards, "x", A::Expire, "expiry", "Set or clear its expiry"),
        bind(C::Shards, "d delete", A::Delete, "delete", "Delete it, after a confirmation"),
        bind(C::Shards, "esc", A::Back, "", "Clear the marks, or else the filter"),
        bind(C::Filter, "enter ↓", A::Accept, "keep", "Keep the filter"),
        bind(C::Filter, "esc", A::Back, "clear", "Clear it"),
        bind(C::Cluster, "tab", A::NextPane, "pane", "Go to the next pane"),
        bind(C::Cluster, "shift+tab", A::PreviousPane, "", "Go to the previous pane"),
        bind(C::Nodes, "d delete", A::Delete, "drain", "Drain this node and remove it, after a confirmation"),
        bind(C::Queries, "x", A::Cancel, "cancel query", "Cancel this running query"),
        bind(C::Tasks, "enter", A::Run, "run now", "Start this task now"),
        bind(C::Command, "enter", A::Accept, "", "Carry it out"),
        bind(C::Command, "tab", A::Complete, "", "Complete the name"),
        bind(C::Command, "esc", A::Back, "", "Close the line"),
        bind(C::Picker, "enter", A::Accept, "run", "Run this query; an old one that may write is only loaded"),
        bind(C::Picker, "tab", A::Edit, "edit", "Put it in the editor"),
        bind(C::Picker, "↑", A::Up, "", "Move up"),
        bind(C::Picker, "↓", A::Down, "next", "Move down"),
        bind(C::Picker, "esc", A::Back, "close", "Close the list"),
        bind(C::Prompt, "enter", A::Accept, "go ahead", "Go ahead"),
        bind(C::Prompt, "esc", A::Back, "cancel", "Change nothing"),
        bind(C::Confirm, "y", A::Accept, "yes", "Go ahead"),
        bind(C::Confirm, "n esc enter", A::Back, "no", "Change nothing"),
        bind(C::Help, "↓ j", A::Down, "more", "Scroll down"),
        bind(C::Help, "esc q ? f1", A::Back, "close", "Close this page"),
    ]
};

impl Context {
    pub(crate) fn is_dialog(self) -> bool {
        self.heading().is_none()
    }

    /// Its heading on the help page. Dialogs have none: the hint bar says all that there is to say of them.
    pub(crate) fn heading(self) -> Option<&'static str> {
        Some(match self {
            Self::Anywhere => "Anywhere",
            Self::Browsing => "Anywhere but in text",
            Self::List => "Lists and tables",
            Self::Query => "Query",
            Self::Running => "Query: while one runs",
            Self::Tree => "Query: the tree",
            Self::Editor => "The editor",
            Self::Completion => "The editor: completion",
            Self::Results | Self::Groups | Self::Objects | Self::Drilled => "Query: results",
            Self::Inspector => "Query: the inspector",
            Self::Live | Self::Tail => "Live",
            Self::Shards => "Shards",
            Self::Cluster | Self::Nodes | Self::Queries | Self::Tasks => "Cluster",
            Self::Filter | Self::Command | Self::Picker | Self::Prompt | Self::Confirm | Self::Help => return None,
        })
    }
}

impl Binding {
    pub(crate) fn first_key(&self) -> &'static str {
        self.keys.split(' ').next().unwrap_or(self.keys)
    }
}

/// The bindings of these contexts, in their order.
pub(crate) fn in_force(contexts: &[Context]) -> impl Iterator<Item = &'static Binding> {
    contexts.iter().flat_map(|context| BINDINGS.iter().filter(move |binding| binding.context == *context))
}

pub(crate) fn lookup(contexts: &[Context], key: &str) -> Option<&'static Binding> {
    in_force(contexts).find(|binding| binding.keys.split(' ').any(|name| name == key))
}

/// The key's name in the table.
pub(crate) fn name(key: KeyEvent) -> String {
    let base = match key.code {
        KeyCode::Char(' ') => "space",
        KeyCode::Char(character) => &character.to_string(),
        KeyCode::F(number) => &format!("f{number}"),
        KeyCode::Enter => "enter",
        KeyCode::Esc => "esc",
        KeyCode::Tab => "tab",
        KeyCode::BackTab => "shift+tab",
        KeyCode::Backspace => "backspace",
        KeyCode::Delete => "delete",
        KeyCode::Up => "↑",
        KeyCode::Down => "↓",
        KeyCode::Left => "←",
        KeyCode::Right => "→",
        KeyCode::PageUp => "pgup",
        KeyCode::PageDown => "pgdn",
        KeyCode::Home => "home",
        KeyCode::End => "end",
        _ => "",
    };
    let held = |modifier, name| if key.modifiers.contains(modifier) { name } else { "" };
    [held(KeyModifiers::CONTROL, "ctrl+"), held(KeyModifiers::ALT, "alt+"), base].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_key_is_bound_twice_in_a_context() {
        for binding in BINDINGS {
            for key in binding.keys.split(' ') {
                assert_eq!(lookup(&[binding.context], key).unwrap().help, binding.help, "{key}");
            }
        }
    }
}
