function mpc = three_bus
% An invented grid of three buses, in MATPOWER's format. It describes no real system.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	220	1	1.1	0.9;
	2	2	80	0	0	0	1	1	0	220	1	1.1	0.9;
	3	1	120	0	0	0	1	1	0	220	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	140	0	99	-99	1	100	1	140	30;
	2	60	0	99	-99	1	100	1	120	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0	0.1	0	100	0	0	0	0	1	-360	360;
	1	3	0	0.1	0	100	0	0	0	0	1	-360	360;
	2	3	0	0.1	0	100	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	n	c1	c0
mpc.gencost = [
	2	2000	0	2	30	0;
	2	0	0	2	70	0;
];

mpc.genfuel = {
	'coal';
	'ng';
};
