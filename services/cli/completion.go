package cli

import (
	"strings"

	"github.com/spf13/cobra"
)

// addHelpAndCompletion adds cobra's own commands, and has them refuse what they do
// not know. It needs all other commands to be there.
func addHelpAndCompletion(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"})
	help.Example = "  chc help run"
	help.Args = func(_ *cobra.Command, args []string) error {
		_, _, err := root.Find(args)
		return err
	}

	root.InitDefaultCompletionCmd()
	completion, _, _ := root.Find([]string{"completion"})
	completion.Example = "  chc completion bash"
	completion.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	for _, shell := range completion.Commands() {
		shell.Example = "  chc completion " + shell.Name()
	}

	offerWords(root, "log-level", "debug", "info", "warn", "error")
	offerWords(root, "log-format", "text", "json")
	offerArguments(root)
}

func offerWords(cmd *cobra.Command, flag string, words ...string) {
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp))
}

// offerArguments has a shell offer files only to the commands whose usage names one.
func offerArguments(cmd *cobra.Command) {
	_, arguments, _ := strings.Cut(cmd.Use, " ")
	if cmd.ValidArgsFunction == nil && !strings.Contains(arguments, "CHAIN") && !strings.Contains(arguments, "[FILE") {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	for _, sub := range cmd.Commands() {
		offerArguments(sub)
	}
}
