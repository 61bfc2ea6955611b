package cli

import (
	"github.com/spf13/cobra"

	"github.com/chc-nfv/chc/internal/bus"
	"github.com/chc-nfv/chc/internal/capture"
	"github.com/chc-nfv/chc/internal/outfile"
	"github.com/chc-nfv/chc/internal/plan"
)

func gatewayCommand() *cobra.Command {
	s, files := newService(plan.Gateway, "Take packets into the chain, and emit those that leave"), &fileFlags{}
	s.cmd.Example = "  chc gateway --nats nats://127.0.0.1:4222 --in trace.pcap --out out.pcap"
	s.cmd.Flags().IntVar(&s.spec.Root, "root", 0, "the `number` of the root that this gateway feeds")
	files.add(s.cmd)
	s.prepare = func([]string) error {
		if len(files.in) == 0 {
			return usagef("give the gateway an input with --in")
		}
		return files.prepare(s.cmd)
	}
	s.connected = func(client *bus.Client) { s.spec.Edge = files.files(client).Open }
	return s.cmd
}

// prepare makes the outputs of a gateway that was started by hand. A supervisor has done that itself.
func (f *fileFlags) prepare(cmd *cobra.Command) (err error) {
	if cmd.Flags().Changed("pcapng") {
		return nil
	}
	if err := outfile.Check([]string{f.out, f.alerts}, f.in); err != nil {
		return err
	}
	if f.out != "" {
		var format capture.Format
		format, err = capture.FormatOf(f.out)
		f.pcapng = format == capture.Pcapng
	}
	for _, path := range []string{f.out, f.alerts} {
		if path != "" && path != "-" && err == nil {
			err = touch(path)
		}
	}
	return err
}
