! Measures rows against a reference sample, on the cells that they have.
!
!     screen < NUMBERS
!
! The input is the number of variables, of reference rows and of new rows; then those rows, with NaN
! for a missing cell. Each new row gets a line: its distance, its p-value and its contributions.
module qfcore
  use, intrinsic :: iso_c_binding
  implicit none

  type, bind(c) :: qf_null
    integer(c_int) :: distribution
    real(c_double) :: df1, df2, factor
    integer(c_ptrdiff_t) :: cells, rows
  end type

  ! An optional argument that is left out reaches C as NULL.
  interface
    integer(c_int) function qf_moments(n, p, x, row_stride, column_stride, mean, cov, work, &
                                       work_size) bind(c)
      import
      integer(c_ptrdiff_t), value :: n, p, row_stride, column_stride, work_size
      real(c_double), intent(in) :: x(*)
      real(c_double), intent(out) :: mean(*), cov(*)
      type(c_ptr), value :: work
    end function

    integer(c_int) function qf_available(n, p, x, row_stride, column_stride, center, cov, &
                                         rotation, components, statistic, cells, work, &
                                         work_size) bind(c)
      import
      integer(c_ptrdiff_t), value :: n, p, row_stride, column_stride, work_size
      real(c_double), intent(in) :: x(*), center(*), cov(*)
      real(c_double), intent(in), optional :: rotation(*)
      real(c_double), intent(out) :: components(*), statistic(*)
      integer(c_ptrdiff_t), intent(out) :: cells(*)
      type(c_ptr), value :: work
    end function

    integer(c_int) function qf_distance_null(n, p, in_sample, null) bind(c)
      import
      integer(c_ptrdiff_t), value :: n, p
      integer(c_int), value :: in_sample
      type(qf_null), intent(out) :: null
    end function

    real(c_double) function qf_pvalue(null, statistic, cells) bind(c)
      import
      type(qf_null), intent(in) :: null
      real(c_double), value :: statistic
      integer(c_ptrdiff_t), value :: cells
    end function

    type(c_ptr) function qf_status_text(status) bind(c)
      import
      integer(c_int), value :: status
    end function

    integer(c_size_t) function strlen(text) bind(c)
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  subroutine check(status)
    use, intrinsic :: iso_fortran_env, only: error_unit
    integer(c_int), intent(in) :: status
    character(kind=c_char), pointer :: text(:)
    if (status == 0) return
    call c_f_pointer(qf_status_text(status), text, [strlen(qf_status_text(status))])
    write (error_unit, '(*(a))') 'screen: ', text
    stop 1, quiet=.true.
  end subroutine
end module

program screen
  use qfcore
  implicit none
  integer(c_ptrdiff_t), parameter :: one = 1, none = 0
  integer(c_ptrdiff_t) :: p, n, n_new, i
  integer(c_ptrdiff_t), allocatable :: cells(:)
  real(c_double), allocatable :: good(:, :), new(:, :), mean(:), cov(:, :), w(:, :), distances(:)
  type(qf_null) :: null

  read (*, *) p, n, n_new
  ! Inputs may be stored by columns, as here. Outputs come by rows, so w has a column for each.
  allocate (good(n, p), new(n_new, p), mean(p), cov(p, p))
  allocate (w(p, n_new), distances(n_new), cells(n_new))
  read (*, *) (good(i, :), i=1, n), (new(i, :), i=1, n_new)

  call check(qf_moments(n, p, good, one, n, mean, cov, c_null_ptr, none))
  call check(qf_available(n_new, p, new, one, n_new, mean, cov, components=w, statistic=distances, &
                          cells=cells, work=c_null_ptr, work_size=none))
  call check(qf_distance_null(n, p, 0, null))
  do i = 1, n_new
    write (*, '(*(es25.16e3))') distances(i), qf_pvalue(null, distances(i), cells(i)), w(:, i)**2
  end do
end program
